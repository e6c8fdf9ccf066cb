
// ---- Long spans, as millifix/acquisition/span_kernels.py defines them

// By chunk, delay and block: one component's lags matched to the chip's shape. Rows of `out` are by delay.
KERNEL match_delays(whole threads, const float2* sums, const double* chip_starts, const double* delays,
                    const float* shapes, const float2* turns, float2* out, whole components, whole component,
                    whole delay_count, whole blocks, whole lags, whole first, whole width) {
    THREAD(i);
    const whole block = i % blocks, delay = i / blocks % delay_count, chunk = i / blocks / delay_count;
    const double start = chip_starts[chunk * blocks + block] + delays[delay];
    const whole lead = (whole)floor(start) - TEMPLATE_LEAD;
    const float* taps = shapes + (whole)((start - floor(start)) * TEMPLATE_PHASES + 0.5) * TEMPLATE_TAPS;
    const float2* row = sums + ((chunk * components + component) * blocks + block) * lags;
    float2 sum = make_float2(0, 0);
    for (int tap = 0; tap < TEMPLATE_TAPS; tap++)
        if (lead + tap >= 0 && lead + tap < lags) sum = plus(sum, scaled(row[lead + tap], taps[tap]));
    out[delay * width + first + chunk * blocks + block] = times(sum, turns[chunk]);
}

// One period of a code as it is received, from the sample that `first` gives.
struct Wave {
    const signed char* code;
    const float* shapes;
    double start;

    __device__ whole first() const { return (whole)floor(start) - TEMPLATE_LEAD; }
    __device__ float operator[](whole k) const {
        const float* taps = shapes + (whole)((start - floor(start)) * TEMPLATE_PHASES + 0.5) * TEMPLATE_TAPS;
        float value = 0;
        for (whole tap = k % SAMPLES_PER_CHIP; tap < TEMPLATE_TAPS && tap <= k; tap += SAMPLES_PER_CHIP) {
            const whole chip = (k - tap) / SAMPLES_PER_CHIP;
            if (chip < BLOCK_CHIPS) value += code[chip] * taps[tap];
        }
        return value;
    }
};

// By chunk and block: its matched sum becomes an amplitude.
KERNEL divide_by_energy(whole threads, float2* sums, const signed char* code, const float* shapes,
                        const double* starts) {
    THREAD(i);
    const Wave wave = {code, shapes, starts[i]};
    float energy = 0;
    for (whole k = 0; k < BLOCK_SAMPLES + TEMPLATE_TAPS; k++) {
        const float value = wave[k];
        energy += value * value;
    }
    sums[i] = scaled(sums[i], 1 / energy);
}

// By chunk and sample: the series less the periods that cover that sample, of which there are at most two.
KERNEL subtract(whole threads, const float2* series, const float2* amplitudes, const signed char* code,
                const float* shapes, const double* starts, const double* cycles_per_sample, float2* out,
                whole size, whole blocks) {
    THREAD(i);
    const whole chunk = i / size, sample = i % size;
    const whole nearest = (sample - (whole)starts[chunk * blocks]) / BLOCK_SAMPLES;
    float2 sum = make_float2(0, 0);
    for (whole block = nearest > 0 ? nearest - 1 : 0; block <= nearest + 1 && block < blocks; block++) {
        const Wave wave = {code, shapes, starts[chunk * blocks + block]};
        const whole k = sample - wave.first();
        if (k >= 0 && k < BLOCK_SAMPLES + TEMPLATE_TAPS)
            sum = plus(sum, scaled(amplitudes[chunk * blocks + block], -wave[k]));
    }
    out[i] = plus(series[i], times(sum, turn(cycles_per_sample[chunk] * sample)));
}

// By chunk and bin: a transform with its lowest frequency first.
KERNEL lowest_first(whole threads, const float2* transforms, float2* out, whole size) {
    THREAD(i);
    out[i] = transforms[i - i % size + (i + size / 2) % size];
}

// By satellite and delay: the highest of its rows, each scaled to a mean of `sums`. `peaks` has their means.
KERNEL highest_rows(whole threads, const float* powers, const double* peaks, const whole* rows, const whole* firsts,
                    float* out, whole points, double sums) {
    THREAD(i);
    float highest = 0;
    for (whole k = firsts[i / points]; k < firsts[i / points + 1]; k++) {
        const float gain = (float)(sums / fmax(peaks[3 * rows[k] + 1], 1e-30));
        highest = fmaxf(highest, powers[rows[k] * points + i % points] * gain);
    }
    out[i] = highest;
}

// By chunk, delay and step of frequency: the powers of the bits that end in the chunk, added for each edge.
KERNEL by_bit(whole threads, const float2* sums, const double* cycles, float* powers, whole first_chunk,
              whole delays, whole steps, whole width) {
    THREAD(i);
    const float2* row = sums + i / steps % delays * width;
    const whole first = (first_chunk + i / steps / delays) * CHUNK_BLOCKS - (BIT_BLOCKS - 1);
    float2 running[CHUNK_BLOCKS + BIT_BLOCKS];
    running[0] = make_float2(0, 0);
    for (int k = 0; k < CHUNK_BLOCKS + BIT_BLOCKS - 1; k++) {
        const float2 sum = first + k < 0 ? make_float2(0, 0) : row[first + k];
        running[k + 1] = plus(running[k], times(sum, turn(-cycles[i % steps] * k)));
    }
    for (int edge = 0; edge < BIT_BLOCKS; edge++) {
        float power = 0;
        for (int k = edge; k < CHUNK_BLOCKS; k += BIT_BLOCKS)
            power += power_of(plus(running[k + BIT_BLOCKS], scaled(running[k], -1)));
        powers[i * BIT_BLOCKS + edge] = power;
    }
}

// Likewise for each pattern of signs. Each chunk's patterns start `stride` values after those of the one before.
KERNEL by_pattern(whole threads, const float2* sums, const double* cycles, const float* patterns, float* powers,
                  whole first_chunk, whole delays, whole steps, whole width, whole count, whole periods,
                  whole stride, whole coherent_blocks) {
    THREAD(i);
    const whole chunk = first_chunk + i / steps / delays, period_blocks = CHUNK_BLOCKS / periods;
    const float2* row = sums + i / steps % delays * width + chunk * CHUNK_BLOCKS;
    float2 by_period[CHUNK_BLOCKS];
    for (whole period = 0; period < periods; period++) {
        by_period[period] = make_float2(0, 0);
        for (whole k = period * period_blocks; k < (period + 1) * period_blocks; k++)
            by_period[period] = plus(by_period[period], times(row[k], turn(-cycles[i % steps] * k)));
    }
    const whole coherent = coherent_blocks / period_blocks;
    for (whole pattern = 0; pattern < count; pattern++) {
        const float* signs = patterns + chunk * stride + pattern * periods;
        float power = 0;
        for (whole first = 0; first < periods; first += coherent) {
            float2 sum = make_float2(0, 0);
            for (whole k = first; k < first + coherent; k++) sum = plus(sum, scaled(by_period[k], signs[k]));
            power += power_of(sum);
        }
        powers[i * count + pattern] = power;
    }
}

// By drift, delay, frequency and choice: add each chunk's power along that drift. `drifted` is by chunk and drift,
// and `slid` by chunk and frequency.
KERNEL add_along_courses(whole threads, const float* powers, const whole* drifted, const whole* slid, float* totals,
                         whole chunks, whole courses, whole delays, whole frequencies, whole choices) {
    THREAD(i);
    const whole frequency = i / choices % frequencies, delay = i / choices / frequencies % delays;
    const whole course = i / choices / frequencies / delays, steps = frequencies + courses - 1;
    float total = totals[i];
    for (whole chunk = 0; chunk < chunks; chunk++) {
        const whole moved = delay + slid[chunk * frequencies + frequency];
        const whole row = chunk * delays + (moved < 0 ? 0 : moved < delays ? moved : delays - 1);
        total += powers[(row * steps + frequency + drifted[chunk * courses + course]) * choices + i % choices];
    }
    totals[i] = total;
}

// By drift and inner delay: where among `totals` the highest of its inner frequencies stands.
KERNEL highest_inner(whole threads, const float* totals, whole* places, whole delays, whole frequencies,
                     whole choices) {
    THREAD(i);
    const whole row = (i / (delays - 2) * delays + i % (delays - 2) + 1) * frequencies * choices;
    whole best = row + choices;
    for (whole k = best; k < row + (frequencies - 1) * choices; k++)
        if (totals[k] > totals[best]) best = k;
    places[i] = best;
}

// The nine powers about the highest of those places, and then that place.
KERNEL around_highest(whole threads, const float* totals, const whole* places, double* out, whole count,
                      whole frequencies, whole choices) {
    THREAD(i);
    whole best = places[0];
    for (whole k = 1; k < count; k++)
        if (totals[places[k]] > totals[best]) best = places[k];
    out[i] = i < 9 ? (double)totals[best + ((i / 3 - 1) * frequencies + i % 3 - 1) * choices] : (double)best;
}
