// The GPU's inner loops. Each thread makes one output and shares nothing, so the same source runs on a
// host as a plain loop. A reduction is shared among lanes that stride along a row, so that neighbours
// read neighbouring memory, and another kernel then gathers the lanes. A GPU is quick only with many
// thousands of threads, so a lane's loop is kept to a few tens of steps.
//
// The constants in capitals are defined by device.py.

typedef long long whole;

#define KERNEL extern "C" __global__ void
#define THREAD(i) \
    const whole i = (whole)blockIdx.x * blockDim.x + threadIdx.x; \
    if (i >= threads) return

__device__ inline whole wrap(whole index, whole size) {
    const whole rest = index % size;
    return rest < 0 ? rest + size : rest;
}

__device__ inline float2 times(float2 a, float2 b) {
    return make_float2(a.x * b.x - a.y * b.y, a.x * b.y + a.y * b.x);
}

__device__ inline float2 plus(float2 a, float2 b) { return make_float2(a.x + b.x, a.y + b.y); }

__device__ inline float2 scaled(float2 a, float gain) { return make_float2(a.x * gain, a.y * gain); }

__device__ inline float power_of(float2 a) { return a.x * a.x + a.y * a.y; }

// Only dropping the whole cycles needs double precision, at which most GPUs are 32 or 64 times slower.
__device__ inline float2 turn(double cycles) {
    float sine, cosine;
    sincospif(2 * (float)(cycles - rint(cycles)), &sine, &cosine);
    return make_float2(cosine, sine);
}

// ---- Unpacking

// `kind` is NumPy's letter for the type: i, u or f.
__device__ inline double wide_value(const unsigned char* bytes, whole size, whole kind, whole big_endian) {
    unsigned long long word = 0;
    for (whole k = 0; k < size; k++) word = word << 8 | bytes[big_endian ? k : size - 1 - k];
    if (kind == 'f') return size == 4 ? __int_as_float((int)word) : __longlong_as_double((whole)word);
    const double range = (double)(1ULL << 8 * size);
    if (kind == 'u') return word - (range - 1) / 2;
    return word < range / 2 ? word : word - range;
}

// By capture and sample. `table` holds the values in each byte, for those of eight bits or fewer.
// `scalings` has each capture's exponent, and the samples of its first byte to skip.
KERNEL unpack(whole threads, const unsigned char* packed, const float* table, const whole* scalings,
              float2* samples, whole count, whole capture_bytes, whole bits, whole parts, whole kind,
              whole big_endian, whole conjugate) {
    THREAD(i);
    const whole capture = i / count;
    float values[2] = {0, 0};
    for (whole part = 0; part < parts; part++) {
        const whole bit = ((i % count + scalings[2 * capture + 1]) * parts + part) * bits;
        const unsigned char* at = packed + capture * capture_bytes + bit / 8;
        values[part] = bits <= 8
            ? table[(*at * 8 + bit % 8) / bits]
            : (float)ldexp(wide_value(at, bits / 8, kind, big_endian), (int)scalings[2 * capture]);
    }
    samples[i] = make_float2(values[0], conjugate ? -values[1] : values[1]);
}

// ---- Conditioning, as millifix/samples/conditioning.py defines it

// By row and lane: the sums of the real and imaginary parts, and the largest square of either.
KERNEL survey_parts(whole threads, const float2* rows, double* lanes, whole width, whole count) {
    THREAD(i);
    double real = 0, imag = 0;
    float largest = 0;
    for (whole k = i % count; k < width; k += count) {
        const float2 value = rows[i / count * width + k];
        real += value.x;
        imag += value.y;
        largest = fmaxf(largest, fmaxf(value.x * value.x, value.y * value.y));
    }
    lanes[3 * i] = real, lanes[3 * i + 1] = imag, lanes[3 * i + 2] = largest;
}

// By capture, band and lane: the sum of powers, the same without tones, and the largest power.
KERNEL survey_bands(whole threads, const float2* spectra, const double* floors, whole size, double* lanes,
                    whole width, whole count) {
    THREAD(i);
    const float2* band = spectra + i / count / BANDS * size + i / count % BANDS * width;
    const float tone = (float)(TONE_RATIO * floors[i / count / BANDS]);
    float all = 0, quiet = 0, largest = 0;
    for (whole k = i % count; k < width; k += count) {
        const float power = power_of(band[k]);
        all += power;
        quiet += power > tone ? 0 : power;
        largest = fmaxf(largest, power);
    }
    lanes[3 * i] = all, lanes[3 * i + 1] = quiet, lanes[3 * i + 2] = largest;
}

// By row and one of `count` lanes: either survey's `width` lanes gathered, with the two sums scaled.
KERNEL gather_survey(whole threads, const double* lanes, double* surveys, whole width, whole count, double scale) {
    THREAD(i);
    double first = 0, second = 0, largest = 0;
    for (whole k = i / count * width + i % count; k < (i / count + 1) * width; k += count) {
        first += lanes[3 * k];
        second += lanes[3 * k + 1];
        largest = fmax(largest, lanes[3 * k + 2]);
    }
    surveys[3 * i] = first * scale, surveys[3 * i + 1] = second * scale, surveys[3 * i + 2] = largest;
}

// By capture and point of the transform: remove the mean, taper a leaky capture, and pad with zeros.
KERNEL centre(whole threads, const float2* samples, const double* surveys, const whole* leaky, float2* out,
              whole count, whole size, whole edge) {
    THREAD(i);
    const whole capture = i / size, k = i % size;
    out[i] = make_float2(0, 0);
    if (k >= count) return;
    const whole inward = k < count - 1 - k ? k : count - 1 - k;
    const float ramp = leaky[capture] && inward < edge ? turn(0.25 * inward / (edge - 1)).y : 1;
    const float2 sample = samples[capture * count + k];
    const double* mean = surveys + 3 * capture;
    out[i] = scaled(make_float2(sample.x - (float)mean[0], sample.y - (float)mean[1]), ramp * ramp);
}

// By capture and baseband bin, lowest frequency first: mixing and filtering are a choice of bins.
KERNEL select_band(whole threads, const float2* transforms, float2* spectra, whole transform_size, whole size,
                   whole centre_bin, whole low_bin, whole high_bin) {
    THREAD(i);
    const whole bin = i % size - size / 2;
    spectra[i] = bin >= low_bin && bin < high_bin
        ? transforms[i / size * transform_size + wrap(centre_bin + bin, transform_size)]
        : make_float2(0, 0);
}

// By capture and band. The band that ranks at the upper quartile of the pass band writes the floor.
KERNEL find_floor(whole threads, const double* bands, const double* outside, double* floors, whole* leaky,
                  whole first, whole last) {
    THREAD(i);
    const whole capture = i / BANDS, band = i % BANDS;
    if (band < first || band >= last) return;
    const double* own = bands + 3 * BANDS * capture;
    const double level = own[3 * band];
    double loudest = 0, tone = outside[3 * capture + 2];
    whole rank = 0;
    for (whole k = first; k < last; k++) {
        rank += own[3 * k] < level || (own[3 * k] == level && k < band);
        loudest = fmax(loudest, own[3 * k]);
    }
    if (rank != (last - first) * 3 / 4) return;
    for (whole k = 0; k < BANDS; k++) tone = fmax(tone, own[3 * k + 2]);
    floors[capture] = fmax(fmax(level, 1e-12 * loudest), 1e-30);
    leaky[capture] = tone > LEAKY_RATIO * floors[capture];
}

// By capture and band: the gain that weights a loud band down, and its share of a sample's power.
KERNEL weigh_bands(whole threads, const double* bands, const double* floors, float* gains, double* powers,
                   whole size, double filled) {
    THREAD(i);
    const double noise = floors[i / BANDS], level = bands[3 * i + 1] / noise;
    const double gain = level > LOUD_BAND_RATIO ? 1 / level : 1;
    gains[i] = (float)(gain * sqrt(size / noise));
    powers[i] = level * gain * gain / (BANDS * filled);
}

// By capture and bin: cut out tones, and apply the band's gain.
KERNEL excise(whole threads, float2* spectra, const double* floors, const float* gains, whole size) {
    THREAD(i);
    const whole band = i % size / (size / BANDS);
    if (band >= BANDS) return;  // the few bins that are left over are empty
    const float tone = (float)(TONE_RATIO * floors[i / size]);
    spectra[i] = scaled(spectra[i], power_of(spectra[i]) > tone ? 0 : gains[i / size * BANDS + band]);
}

// ---- Folding

// By capture and bin: the middle of a spectrum, ordered and scaled for an inverse transform of `points`.
KERNEL resample(whole threads, const float2* spectra, float2* out, whole size, whole points) {
    THREAD(i);
    const whole k = i % points, bin = (k < points / 2 ? k : k - points) + size / 2;
    out[i] = bin >= 0 && bin < size ? scaled(spectra[i / points * size + bin], 1.0f / points)
                                    : make_float2(0, 0);
}

// By capture, interval and sample: `length` samples from every `stride`, with zeros where the capture has ended.
KERNEL cut(whole threads, const float2* series, float2* out, whole points, whole intervals, whole stride,
           whole length, double gain) {
    THREAD(i);
    const whole at = i / length % intervals * stride + i % length;
    out[i] = at < points ? scaled(series[i / length / intervals * points + at], (float)gain) : make_float2(0, 0);
}

// By interval, residue and harmonic: bin `residue + periods * harmonic`, so that a row reads in order.
KERNEL fold(whole threads, const float2* transforms, float2* folded, whole periods, whole points) {
    THREAD(i);
    const whole length = periods * points, k = i % length;
    folded[i] = transforms[i - k + k / points + k % points * periods];
}

// ---- Sweeping

__device__ inline float2 folded_bin(const float2* interval, whole bin, whole periods, whole points) {
    const unsigned at = (unsigned)wrap(bin, periods * points);
    return interval[at % (unsigned)periods * points + at / (unsigned)periods];
}

// By row, coherent interval, component and harmonic. Rows from `count` on only fill the plan's batch.
KERNEL multiply_rows(whole threads, const float2* folded, const float2* codes, const whole* numbers,
                     const whole* bins, float2* out, whole count, whole intervals, whole components,
                     whole periods, whole points) {
    THREAD(i);
    const whole k = i % points, line = i / points, row = line / components / intervals;
    if (row >= count) {
        out[i] = make_float2(0, 0);
        return;
    }
    const float2* interval = folded + line / components % intervals * periods * points;
    const whole odd = bins[row] & 1, bin = (bins[row] - odd) / 2 + periods * (k - points / 2);
    float2 value = folded_bin(interval, bin, periods, points);
    if (odd) {  // interbinning: half-way between two bins lies their difference
        const float2 next = folded_bin(interval, bin + 1, periods, points);
        value = scaled(make_float2(value.x - next.x, value.y - next.y), 0.70710678f);
    }
    out[i] = times(value, codes[(numbers[row] * components + line % components) * points + k]);
}

// By row and delay: add the powers of its intervals and components. A transform's `size` may pass its period.
KERNEL add_powers(whole threads, const float2* rows, const double* slides, const double* shifts, float* powers,
                  whole intervals, whole components, whole size, whole points) {
    THREAD(i);
    const whole row = i / points;
    float power = 0;
    for (whole interval = 0; interval < intervals; interval++) {
        const whole at = wrap(i % points + (whole)rint(shifts[row] + slides[row] * interval), points);
        for (whole component = 0; component < components; component++)
            power += power_of(rows[((row * intervals + interval) * components + component) * size + at]);
    }
    powers[i] += power;
}

// By row and lane: the highest power, the sum and the place.
KERNEL search_lanes(whole threads, const float* powers, float* lanes, whole points) {
    THREAD(i);
    float highest = 0, total = 0, place = 0;
    for (whole k = i % LANES; k < points; k += LANES) {
        const float power = powers[i / LANES * points + k];
        total += power;
        if (power >= highest) highest = power, place = (float)k;
    }
    lanes[3 * i] = highest, lanes[3 * i + 1] = total, lanes[3 * i + 2] = place;
}

// By row: the highest power, the mean, and where the highest stands.
KERNEL gather_peaks(whole threads, const float* lanes, double* peaks, whole points) {
    THREAD(i);
    double highest = 0, total = 0, place = 0;
    for (whole k = i * LANES; k < (i + 1) * LANES; k++) {
        total += lanes[3 * k + 1];
        if (lanes[3 * k] >= highest) highest = lanes[3 * k], place = lanes[3 * k + 2];
    }
    peaks[3 * i] = highest, peaks[3 * i + 1] = total / points, peaks[3 * i + 2] = place;
}

// By row and cell of delay: the highest power, and the sum. The row's `blocks` are laid over each other first.
KERNEL pool_cells(whole threads, const float* powers, float2* cells, whole blocks, whole points) {
    THREAD(i);
    const whole width = points / POOLED_CELLS, first = i % POOLED_CELLS * width;
    float highest = 0, total = 0;
    for (whole k = first; k < first + width; k++) {
        float power = 0;
        for (whole block = 0; block < blocks; block++)
            power = fmaxf(power, powers[(i / POOLED_CELLS * blocks + block) * points + k]);
        highest = fmaxf(highest, power), total += power;
    }
    cells[i] = make_float2(highest, total);
}

// By row and cell: the highest power over the row's mean.
KERNEL scale_cells(whole threads, const float2* cells, float* pooled, whole points) {
    THREAD(i);
    float total = 0;
    for (whole k = 0; k < POOLED_CELLS; k++) total += cells[i - i % POOLED_CELLS + k].y;
    pooled[i] = cells[i].x * points / fmaxf(total, 1e-30f);
}

// ---- Sweeping symbol by symbol

// By interval and sample: `length` samples of the series, and zeros up to `size`.
KERNEL pad_intervals(whole threads, const float2* series, float2* out, whole points, whole length, whole size) {
    THREAD(i);
    const whole at = i / size * length + i % size;
    out[i] = i % size < length && at < points ? series[at] : make_float2(0, 0);
}

// By satellite, component and chip: one code period, and zeros up to `size`.
KERNEL pad_codes(whole threads, const signed char* codes, const whole* numbers, float2* out, whole components,
                 whole code_length, whole size) {
    THREAD(i);
    const whole line = i / size, first = (numbers[line / components] * components + line % components) * code_length;
    out[i] = make_float2(i % size < code_length ? codes[first + i % size] : 0, 0);
}

// By satellite, bin, interval, component and harmonic. `envelope` is the spectrum of one chip.
KERNEL multiply_padded(whole threads, const float2* spectra, const float2* lines, const float2* envelope,
                       const float2* weights, const whole* bins, float2* out, whole bin_count, whole intervals,
                       whole components, whole chips, whole size, double gain) {
    THREAD(i);
    const whole k = i % size, component = i / size % components, interval = i / size / components % intervals;
    const whole row = i / size / components / intervals, harmonic = k - size / 2;
    const float2 line = lines[(row / bin_count * components + component) * chips + wrap(harmonic, chips)];
    const float2 shaped = times(line, envelope[k]), code = times(make_float2(shaped.x, -shaped.y), weights[component]);
    out[i] = scaled(times(spectra[interval * size + wrap(harmonic + bins[row], size)], code), (float)gain);
}

// One interval's correlations, and the delay at which to read its code periods.
struct Symbols {
    const float2* correlations;
    whole components, size, period, length, delay;
    double cycles_per_point;

    __device__ whole first_start() const { return delay - delay % SYMBOL_TILE - period; }
    __device__ whole count() const { return (length - first_start() + period - 1) / period * components; }
    __device__ float2 operator[](whole n) const {
        const whole start = first_start() + n / components * period, middle = start + SYMBOL_TILE / 2;
        const whole ends = (middle > 0 ? middle : 0) + (middle + period < length ? middle + period : length);
        const float2 value = correlations[n % components * size + wrap(start, size) + delay % SYMBOL_TILE];
        return times(value, turn(-cycles_per_point * ends / 2));
    }
};

// No change of sign, or one.
__device__ inline float best_edge(const Symbols& symbols) {
    float2 sum = make_float2(0, 0);
    for (whole n = 0; n < symbols.count(); n++) {
        const float2 symbol = symbols[n];
        sum.x += symbol.x, sum.y += symbol.y;
    }
    float best = power_of(sum);
    for (whole n = 0; n < symbols.count() - 1; n++) {
        const float2 symbol = symbols[n];
        sum.x -= 2 * symbol.x, sum.y -= 2 * symbol.y;
        best = fmaxf(best, power_of(sum) - (float)BIT_EDGE_PENALTY);
    }
    return best;
}

// Any signs. The sum of squares shows the carrier's axis, and each symbol is turned to one end of it.
__device__ inline float best_signs(const Symbols& symbols) {
    float2 axis = make_float2(0, 0), sum = make_float2(0, 0);
    for (whole n = 0; n < symbols.count(); n++) {
        const float2 symbol = symbols[n], square = times(symbol, symbol);
        axis.x += square.x, axis.y += square.y;
    }
    axis.x += sqrtf(power_of(axis));
    for (whole n = 0; n < symbols.count(); n++) {
        const float2 symbol = symbols[n];
        const float sign = symbol.x * axis.x + symbol.y * axis.y < 0 ? -1 : 1;
        sum.x += sign * symbol.x, sum.y += sign * symbol.y;
    }
    return power_of(sum);
}

// By satellite and delay: see Baseband.sweep_symbols. `slots` says which of its bins each frequency uses.
KERNEL symbol_powers(whole threads, const float2* correlations, const whole* slots, const double* cycles_per_point,
                     const whole* shifts, float* out, whole frequencies, whole bin_count, whole intervals,
                     whole components, whole size, whole period, whole length, whole has_one_edge) {
    THREAD(i);
    const whole satellite = i / period;
    float best = 0;
    for (whole row = satellite * frequencies; row < (satellite + 1) * frequencies; row++) {
        float power = 0;
        for (whole interval = 0; interval < intervals; interval++) {
            const whole line = (satellite * bin_count + slots[row]) * intervals + interval;
            const Symbols symbols = {
                correlations + line * components * size, components, size, period, length,
                wrap(i % period + shifts[satellite * intervals + interval], period), cycles_per_point[row]};
            power += has_one_edge ? best_edge(symbols) : best_signs(symbols);
        }
        best = fmaxf(best, power);
    }
    out[i] = best;
}

// By satellite and point of a coarser map: the highest of the `group` powers that are centred on it.
KERNEL thin_powers(whole threads, const float* powers, float* out, whole period, whole group) {
    THREAD(i);
    const whole points = period / group;
    float highest = 0;
    for (whole k = 0; k < group; k++)
        highest = fmaxf(highest, powers[i / points * period + wrap(i % points * group + k - group / 2, period)]);
    out[i] = highest;
}

// ---- Guided correlation

// By channel, component, block, piece of the block and lag: the sum over up to `PIECE_CHIPS` chips.
KERNEL correlate_pieces(whole threads, const float2* series, const signed char* codes, const whole* captures,
                        const whole* numbers, const double* cycles_per_sample, const whole* first_blocks,
                        const whole* starts, float2* out, whole size, whole code_length, whole components,
                        whole block_chips, whole pieces, whole blocks, whole lags) {
    THREAD(i);
    const whole first_chip = i / lags % pieces * PIECE_CHIPS, block = i / lags / pieces % blocks;
    const whole line = i / lags / pieces / blocks, channel = line / components;
    const signed char* code = codes + (numbers[channel] * components + line % components) * code_length
        + wrap((first_blocks[channel] + block) * block_chips, code_length) + first_chip;
    const whole start = starts[channel * blocks + block] + i % lags + first_chip * SAMPLES_PER_CHIP;
    series += captures[channel] * size;
    const float2 step = turn(-cycles_per_sample[channel] * SAMPLES_PER_CHIP);
    float2 sum = make_float2(0, 0);
    for (int chip = PIECE_CHIPS - 1; chip >= 0; chip--) {  // Horner's rule applies the carrier
        const whole at = start + chip * SAMPLES_PER_CHIP;
        sum = times(sum, step);
        if (at < 0 || at >= size || first_chip + chip >= block_chips) continue;
        sum.x += series[at].x * code[chip];
        sum.y += series[at].y * code[chip];
    }
    out[i] = times(sum, turn(-cycles_per_sample[channel] * start));
}

// By channel, component, block and lag: see Baseband.correlate.
KERNEL gather_pieces(whole threads, const float2* pieces, float2* out, whole count, whole lags) {
    THREAD(i);
    float2 sum = make_float2(0, 0);
    for (whole piece = 0; piece < count; piece++) {
        const float2 value = pieces[(i / lags * count + piece) * lags + i % lags];
        sum.x += value.x, sum.y += value.y;
    }
    out[i] = sum;
}
