
// ---- Collective detection, as millifix/collective/likelihood.py and posterior.py define it

// Every satellite has a row of `width` points, of which its `periods` are in use and the rest are zero.

// By satellite and delay: its maps added. They run from `first_maps[satellite]` to the next satellite's.
KERNEL total_powers(whole threads, const float* maps, const whole* first_maps, const whole* map_starts,
                    const double* map_gains, const whole* periods, float* out, whole width, double usual) {
    THREAD(i);
    const whole satellite = i / width, k = i % width, first = first_maps[satellite];
    float total = 0;
    for (whole map = first; map < first_maps[satellite + 1] && k < periods[satellite]; map++) {
        const whole at = map_starts[map] + k % (map_starts[map + 1] - map_starts[map]);
        const float power = maps[at] * (float)map_gains[map];
        total += map == first ? power : fmaxf(power - (float)usual, 0);
    }
    out[i] = total;
}

// By row and lane, for `gather_survey`: the sum, nothing, and the largest value.
KERNEL survey_values(whole threads, const float* rows, double* lanes, whole width, whole count) {
    THREAD(i);
    float total = 0, largest = 0;
    for (whole k = i % count; k < width; k += count) {
        total += rows[i / count * width + k];
        largest = fmaxf(largest, rows[i / count * width + k]);
    }
    lanes[3 * i] = total, lanes[3 * i + 1] = 0, lanes[3 * i + 2] = largest;
}

// By satellite: the slope of its log ratio with power.
KERNEL ratio_slopes(whole threads, const double* surveys, const double* steepest, const whole* periods,
                    double* slopes, whole width, double largest_log_ratio) {
    THREAD(i);
    const double rise = surveys[3 * i + 2] - surveys[3 * i] * width / periods[i];
    slopes[i] = fmin(steepest[i], largest_log_ratio / fmax(rise, 1e-9));
}

// By satellite and delay: its power becomes a ratio of at most one. One found alone is a bell about zero.
KERNEL exponentiate(whole threads, float* rows, const double* surveys, const double* slopes,
                    const double* peak_sigmas, const whole* periods, whole width, whole peak_points) {
    THREAD(i);
    const whole satellite = i / width, k = i % width, period = periods[satellite];
    if (k >= period) return;
    if (peak_sigmas[satellite] > 0) {
        const whole from_peak = k < period - k ? k : period - k;
        const float sigmas = from_peak / (float)peak_sigmas[satellite];
        rows[i] = from_peak <= peak_points ? expf(-sigmas * sigmas / 2) : 0;
    } else {
        rows[i] = expf(fmaxf((rows[i] - (float)surveys[3 * satellite + 2]) * (float)slopes[satellite], -40));
    }
}

// By satellite: the floor, the slope, the log of the scale, and the gain that makes the mean ratio one.
KERNEL ratio_scales(whole threads, const double* power_surveys, const double* ratio_surveys, const double* slopes,
                    const double* absences, const whole* periods, double* scales, whole width, double faulty) {
    THREAD(i);
    const double total = ratio_surveys[3 * i] * width, least = faulty + absences[i] * (1 - fmin(2 / total, 1.0));
    const double gain = (1 - least) * periods[i] / total;
    scales[4 * i] = least, scales[4 * i + 1] = slopes[i];
    scales[4 * i + 2] = log(gain) - slopes[i] * power_surveys[3 * i + 2], scales[4 * i + 3] = gain;
}

// By satellite and delay.
KERNEL normalise(whole threads, float* rows, const double* scales, whole width) {
    THREAD(i);
    rows[i] = rows[i] * (float)scales[i / width * 4 + 3] + (float)scales[i / width * 4];
}

// By satellite and offset: the ratio less its floor, between two points. `delays` are in points.
KERNEL excesses_near(whole threads, const float* ratios, const double* scales, const whole* periods,
                     const double* delays, double* out, whole width, whole offsets) {
    THREAD(i);
    const whole satellite = i / offsets, point = (whole)floor(delays[i]);
    const float* row = ratios + satellite * width;
    const double below = row[wrap(point, periods[satellite])], above = row[wrap(point + 1, periods[satellite])];
    out[i] = fmax(below + (delays[i] - point) * (above - below) - scales[4 * satellite], 0.0);
}

// By satellite and cell of delay: the mean ratio, once the row is turned back by its offset.
KERNEL cell_means(whole threads, const float* ratios, const whole* periods, const whole* turns, float* out,
                  whole width, whole cell_points) {
    THREAD(i);
    const whole cells = width / cell_points, satellite = i / cells;
    float total = 0;
    for (whole k = 0; k < cell_points; k++)
        total += ratios[satellite * width + wrap(i % cells * cell_points + turns[satellite] + k, periods[satellite])];
    out[i] = total / cell_points;
}

// By satellite and cell: the log of those means under a blur.
KERNEL cell_logs(whole threads, const float* means, const whole* periods, const float* blur, float* out,
                 whole cells, whole cell_points, whole taps) {
    THREAD(i);
    const whole satellite = i / cells, own_cells = periods[satellite] / cell_points;
    float total = 0;
    for (whole k = 0; k < taps; k++)
        total += blur[k] * means[satellite * cells + wrap(i % cells + k - taps / 2, own_cells)];
    out[i] = logf(total);
}

// See LocalGeometry for `model` and `common`.
__device__ inline double pseudorange(const double* model, const double* common, const double* state, whole k,
                                     whole satellites) {
    const double east = state[0], north = state[1], time = state[3];
    const double place[3] = {east, north, state[2] - (east * east + north * north) / (2 * EQUATORIAL_RADIUS_M)};
    double squared = 0, bias = state[4];
    for (int axis = 0; axis < 3; axis++) {
        const double* track = model + axis * satellites + k;
        const double gap = track[0] + time * (track[3 * satellites] + time * track[6 * satellites] / 2) - place[axis];
        squared += gap * gap;
    }
    for (int element = 0; element < 4; element++) bias -= common[element] * state[element];
    return sqrt(squared) + model[9 * satellites + k] + bias;
}

// By tile and satellite: the nearest whole cell of delay.
KERNEL tile_starts(whole threads, const double* model, const double* common, const double* states, whole* out,
                   whole satellites, double cell_m) {
    THREAD(i);
    const double range_m = pseudorange(model, common, states + i / satellites * 5, i % satellites, satellites);
    out[i] = (whole)floor(range_m / cell_m + 0.5);
}

// One tile's starts, and the satellites' logs by cell.
struct Tile {
    const float* logs;
    const whole *periods, *starts;
    whole satellites, cells, cell_points;

    __device__ float score(whole bias) const {
        float total = 0;
        for (whole k = 0; k < satellites; k++)
            total += logs[k * cells + wrap(starts[k] + bias, periods[k] / cell_points)];
        return total;
    }
};

// By tile and lane: the best score among that lane's cells of bias.
KERNEL scan_lanes(whole threads, const float* logs, const whole* periods, const whole* starts, float* out,
                  whole satellites, whole cells, whole cell_points, whole biases, whole count) {
    THREAD(i);
    const Tile tile = {logs, periods, starts + i / count * satellites, satellites, cells, cell_points};
    float best = -1e30f;
    for (whole bias = i % count; bias < biases; bias += count) best = fmaxf(best, tile.score(bias));
    out[i] = best;
}

// By tile.
KERNEL gather_scan(whole threads, const float* lanes, float* out, whole count) {
    THREAD(i);
    float best = -1e30f;
    for (whole k = 0; k < count; k++) best = fmaxf(best, lanes[i * count + k]);
    out[i] = best;
}

// By one of the chosen tiles, and cell of bias.
KERNEL score_tiles(whole threads, const float* logs, const whole* periods, const whole* starts, const whole* chosen,
                   float* out, whole satellites, whole cells, whole cell_points, whole biases) {
    THREAD(i);
    const Tile tile = {logs, periods, starts + chosen[i / biases] * satellites, satellites, cells, cell_points};
    out[i] = tile.score(i % biases);
}

// By box: the state of each of the best scores.
KERNEL first_boxes(whole threads, const double* tiles, const whole* chosen, const whole* best, double* states,
                   double* log_weights, whole biases, double cell_m) {
    THREAD(i);
    const double* tile = tiles + 5 * chosen[best[i] / biases];
    for (int element = 0; element < 5; element++) states[5 * i + element] = tile[element];
    states[5 * i + 4] += (best[i] % biases + 0.5) * cell_m;
    log_weights[i] = 0;
}

// By box and satellite: the log of the mean ratio under a triangle of half-width `widths`, in points.
KERNEL log_means(whole threads, const float* ratios, const whole* periods, const double* offsets_m,
                 const double* widths, const double* model, const double* common, const double* states, float* out,
                 whole satellites, whole width, double point_m) {
    THREAD(i);
    const whole k = i % satellites, period = periods[k];
    const double range_m = pseudorange(model, common, states + i / satellites * 5, k, satellites);
    const double delay = (range_m + offsets_m[k]) / point_m;
    const whole first = (whole)ceil(delay - widths[k]);
    const float half = (float)widths[k];
    float total = 0;
    whole at = wrap(first, period);
    for (float from_middle = (float)(first - delay); from_middle < half; from_middle++) {
        total += ratios[k * width + at] * (half - fabsf(from_middle));
        at = at + 1 < period ? at + 1 : 0;
    }
    out[i] = logf(fmaxf(total, 1e-6f) / (half * half));
}

__device__ inline double interpolated(const double* xs, const double* ys, whole count, double x) {
    if (x <= xs[0]) return ys[0];
    for (whole k = 1; k < count; k++)
        if (x < xs[k]) return ys[k - 1] + (x - xs[k - 1]) / (xs[k] - xs[k - 1]) * (ys[k] - ys[k - 1]);
    return ys[count - 1];
}

// By box: add its likelihood and its prior. `heights` has the knots of a HeightPrior, and then their shares.
KERNEL weigh_boxes(whole threads, const float* logs, const double* states, const double* heights, double* log_weights,
                   whole satellites, whole knots, double half_m, double least_density, double log_prior) {
    THREAD(i);
    const double above = interpolated(heights, heights + knots, knots, states[5 * i + 2] + half_m);
    const double below = interpolated(heights, heights + knots, knots, states[5 * i + 2] - half_m);
    const double density = (above - below) * (heights[knots - 1] - heights[0]) / (2 * half_m);
    double total = log_prior + log(fmax(density, least_density));
    for (whole k = 0; k < satellites; k++) total += logs[i * satellites + k];
    log_weights[i] += total;
}

// By quarter of each box in `beam`, which rises to the best. That of a box too far below it is marked empty.
KERNEL quarter_boxes(whole threads, const double* states, const double* log_weights, const whole* beam,
                     const double* steps, double* quarters, double* marks, double kept_log_ratio, double empty) {
    THREAD(i);
    const whole box = beam[i / 4];
    for (int element = 0; element < 5; element++)
        quarters[5 * i + element] = states[5 * box + element] + (i & 1 ? 1 : -1) * steps[element]
            + (i & 2 ? 1 : -1) * steps[5 + element];
    marks[i] = log_weights[box] > log_weights[beam[threads / 4 - 1]] - kept_log_ratio ? 0 : empty;
}

// ---- Ranking, as millifix/collective/ranking_sums.py defines it

// By cell and satellite: the first of its frequency bins among the tables', or -1 if it is out of view.
KERNEL doppler_starts(whole threads, const double* cells, const double* tracks, int* starts, whole satellites,
                      double bin_hz, double shift_hz, double wavelength_m, double mask_sine, whole first, whole last) {
    THREAD(i);
    const double *cell = cells + i / satellites * 3, *track = tracks + i % satellites * 6;
    double height = 0, squared = 0, up = 0, rate = 0;
    for (int axis = 0; axis < 3; axis++) {
        const double gap = track[axis] - cell[axis] * EQUATORIAL_RADIUS_M * (axis == 2 ? 0.9955 : 1);
        height += cell[axis] * track[axis], squared += gap * gap, up += gap * cell[axis], rate += gap * track[3 + axis];
    }
    const double inverse = 1 / sqrt(squared);
    const whole bin = (whole)floor((shift_hz - rate * inverse / wavelength_m) / bin_hz + 0.5) - first;
    const bool is_in_view = height >= EQUATORIAL_RADIUS_M && up * inverse > mask_sine;
    starts[i] = is_in_view ? (int)(bin < 0 ? 0 : bin > last ? last : bin) : -1;
}

__device__ inline float offset_score(const float* logs, const int* starts, whole satellites, whole bins, whole offset) {
    float total = 0;
    for (whole k = 0; k < satellites; k++)
        if (starts[k] >= 0) total += logs[k * bins + starts[k] + offset];
    return total;
}

// By cell and lane: the best score among that lane's oscillator offsets.
KERNEL offset_lanes(whole threads, const float* logs, const int* starts, float* out, whole satellites, whole bins,
                    whole offsets, whole count) {
    THREAD(i);
    float best = -1e30f;
    for (whole offset = i % count; offset < offsets; offset += count)
        best = fmaxf(best, offset_score(logs, starts + i / count * satellites, satellites, bins, offset));
    out[i] = best;
}

// By one of the chosen cells, and offset.
KERNEL score_offsets(whole threads, const float* logs, const int* starts, const whole* chosen, float* out,
                     whole satellites, whole bins, whole offsets) {
    THREAD(i);
    out[i] = offset_score(logs, starts + chosen[i / offsets] * satellites, satellites, bins, i % offsets);
}

// By scan and tile: the score at the best bias. A scan's satellites run from `firsts[scan]` to the next scan's.
KERNEL rank_tiles(whole threads, const float* logs, const double* models, const double* commons, const whole* firsts,
                  const double* states, float* out, whole tiles, double cell_m) {
    THREAD(i);
    const whole scan = i / tiles, first = firsts[scan], satellites = firsts[scan + 1] - first;
    float totals[POOLED_CELLS] = {};
    for (whole k = 0; k < satellites; k++) {
        const double range_m = pseudorange(models + 10 * first, commons + 4 * scan, states + i % tiles * 5, k, satellites);
        const unsigned start = (unsigned)wrap((whole)floor(range_m / cell_m + 0.5), POOLED_CELLS);
        const float* row = logs + (first + k) * POOLED_CELLS;
        for (unsigned bias = 0; bias < POOLED_CELLS; bias++) totals[bias] += row[(start + bias) % POOLED_CELLS];
    }
    float best = totals[0];
    for (int bias = 1; bias < POOLED_CELLS; bias++) best = fmaxf(best, totals[bias]);
    out[i] = best;
}
