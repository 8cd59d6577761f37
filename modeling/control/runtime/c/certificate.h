/* The residuals of the optimality conditions, in the user's units. Only they grant success. */

#define ROUND_OFF (10 * DBL_EPSILON)

/* The largest product of a multiplier and a slope in one entry of the Lagrangian's gradient. */
static double largest_term(const solver *s, int k, int j) {
    double term = 0;
    for (int i = 0; i < NX && k < N; i++)
        term = larger(fabs(s->dynamics[(k * NX + i) * ZP + j] * VALUE(dual, k, DEFECTS + i)), term);
    for (int r = 0; r < ROWS_AT(k); r++)
        term = larger(fabs(s->jacobian[(k * NC + r) * ZP + j] * VALUE(dual, k, ZP + r)), term);
    return term;
}

/* An entry is measured against its terms. Huge multipliers that cancel must not pass for large
 * terms, so those count only up to the cost's gradient, unless a bound has given way. */
static void measure_stationarity(solver *s, int gave_way) {
    double steepest = 0, worst = 0, elastic = 0;
    for (int i = GIVEN; i < (N + 1) * ZP; i++)
        if (fabs(s->cost_gradient[i]) > steepest) steepest = fabs(s->cost_gradient[i]);
    int is_large = gave_way || steepest * 1e3 * ROUND_OFF > s->settings.tol;
    for (int k = 0; k <= N; k++)
        for (int j = k ? 0 : GIVEN; j < (k < N ? NZ : NX); j++) {
            double residual = fabs(s->gradient[k * ZP + j]);
            double size = larger(s->slope_unit[j], fabs(s->cost_gradient[k * ZP + j]));
            if (residual <= elastic * size) continue;
            double term = k && j < NX ? fabs(VALUE(dual, k - 1, DEFECTS + j)) : 0;
            if (is_large) term = larger(term, largest_term(s, k, j));
            worst = larger(worst, residual / larger(size, smaller(term, steepest)));
            elastic = gave_way ? larger(elastic, residual / larger(size, term)) : worst;
        }
    s->now.stationarity = worst, s->elastic_error = elastic;
}

/* A row with large terms can be met only to their round-off. That excuses only a small gap. */
INLINE double unit_of_row(const solver *s, int k, int j, double gap) {
    double terms = 0, tol = s->settings.tol;
    if (gap <= tol * s->unit[j] || gap > s->settings.feasibility_tol) return s->unit[j];
    for (int i = 0; i < NZ; i++)
        terms += fabs(s->jacobian[(k * NC + j - ZP) * ZP + i] * VALUE(value, k, i));
    return larger(s->unit[j], ROUND_OFF * terms / tol);
}

/* The largest defect, relative to the units that it leaves for the variables. A state that passes
 * through zero keeps the round-off of its largest value, except in the `violation`. */
static double measure_defects(const solver *s, double *units, double *violation) {
    double relative = 0;
    copy(units, s->unit, NZ);
    for (int i = 0; i < NX; i++) {
        double worst = i < GIVEN ? fabs(s->state[i] - s->value[i]) : 0, largest = 0;
        for (int k = 0; k < N; k++) {
            double size = fabs(VALUE(value, k + 1, i));
            worst = larger(fabs(VALUE(value, k, DEFECTS + i)) - ROUND_OFF * size, worst);
            largest = larger(size, largest);
        }
        double noise = smaller(ROUND_OFF * largest, s->settings.feasibility_tol);
        units[i] = larger(noise / s->settings.tol, units[i]);
        relative = larger(relative, worst / units[i]), *violation = larger(*violation, worst);
    }
    return relative;
}

static void measure(solver *s) {
    control_record *now = &s->now;
    double *units = s->scratch, violation = 0, defects = measure_defects(s, units, &violation);
    double feasibility = 0, gaps = 0, elastic = 0, duality_gap = 0;
    int gave_way = 0;
    EACH_LIMIT(k, j) {
        double v = VALUE(value, k, j), y = VALUE(dual, k, j), cap = s->cap[j];
        double lower = BOUND(lower, k, j), upper = BOUND(upper, k, j);
        if (y == 0 && v >= lower && v <= upper) continue;
        int is_upper = y == 0 ? v > upper : y > 0;
        double bound = is_upper ? upper : lower, out = is_upper ? v - upper : lower - v;
        double gap = fabs(out), unit = j < ZP ? units[j] : unit_of_row(s, k, j, gap);
        double size = larger(unit, smaller(fabs(bound), DBL_MAX));
        int at_cap = fabs(y) >= cap * (1 - 1e-9);
        if (at_cap && s->quadratic[j] > 0) gap = fabs(out - (fabs(y) - cap) / s->quadratic[j]);
        else if (at_cap) gap = larger(0, -out);
        elastic = larger(elastic, gap / size);
        if (!is_hard(s, j)) {
            gaps = larger(gaps, gap / size);
            continue;
        }
        double beyond = excess(s, k, j, v), nearest = fabs(clamp(v, lower, upper));
        violation = larger(violation, beyond - ROUND_OFF * nearest);
        feasibility = larger(feasibility, beyond / larger(unit, nearest));
        if (y != 0) gaps = larger(gaps, -out / size), duality_gap -= fabs(y) * out;
        gave_way |= at_cap && beyond > 0;
    }
    s->gave_way = gave_way;
    measure_stationarity(s, gave_way);
    now->violation = violation;
    now->feasibility = larger(feasibility, defects);
    now->complementarity = larger(gaps, duality_gap / larger(now->gradient_floor, fabs(now->cost)));
    s->error = larger(now->stationarity, larger(now->feasibility, now->complementarity));
    s->elastic_error = gave_way ? larger(s->elastic_error, larger(elastic, defects)) : s->error;
}

INLINE int meets(const solver *s, double tol) {
    return s->error <= tol && s->now.violation <= s->settings.feasibility_tol;
}
