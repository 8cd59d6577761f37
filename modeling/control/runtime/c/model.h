/* Evaluate the plant, and measure the sizes that make the method independent of its units. */

#define CAP 1e3       /* a hard bound gives way at this multiple of the usual multiplier */
#define INPUT_CAP 1e6 /* and an input's bound, in effect, never */
#define CAP_RAISE 1e3 /* to test whether bounds that have given way can be met */

static void drop_undefined(double *entries, int count) {
    for (int i = 0; i < count; i++)
        if (!is_finite(entries[i])) entries[i] = 0;
}

/* The cost, the rows, the defects and the Lagrangian's gradient. Returns whether all are finite. */
static int evaluate(solver *s) {
    double cost = 0, zero = 0;
    wide zeros = splat(0);
    s->now.evaluations++, s->is_fresh = 0;
    if (NH && !solve_equations(s)) return 0;
    s->problem->evaluate(s->problem->host, s->record, CONTROL_RESIDUALS);
    /* The first state is given, so a kink there, as of a speed at rest, does no harm. */
    drop_undefined(s->gradient, GIVEN), drop_undefined(s->cost_gradient, GIVEN);
    for (int k = 0; k <= N; k++) {
        double *g = s->gradient + k * ZP, *v = s->value + k * NV;
        cost += s->costs[k];
        for (int j = 0; j < (k < N ? NZ : NX); j++) g[j] += VALUE(dual, k, j);
        for (int i = 0; i < NX && k > 0; i++) g[i] -= VALUE(dual, k - 1, DEFECTS + i);
        for (int i = 0; i < NX && k < N; i++) v[DEFECTS + i] -= v[NV + i];
    }
    for (int i = 0; i < ALL; i += WIDE) zeros += 0 * LOAD(s->value + i);
    for (int i = 0; i < (N + 1) * ZP; i += WIDE) zeros += 0 * LOAD(s->gradient + i);
    for (int l = 0; l < WIDE; l++) zero += LANE(zeros, l);
    s->now.cost = cost;
    return is_finite(cost + zero);
}

/* A row's curvature is that of the cost along the row's gradient. */
static void scale_rows(solver *s) {
    double *inverse = s->scratch;
    for (int j = 0; j < ZP; j++) inverse[j] = j < NZ ? 1 / s->curvature[j] : 0;
    for (int r = 0; r < NC; r++) {
        double reach = 0, steepest = 0;
        for (int k = r < ROWS_AT(0) ? 0 : N; k <= N; k++) {
            const double *row = s->jacobian + (k * NC + r) * ZP;
            double *squares = s->scratch + ZP;
            for (int c = 0; c < ZP; c += WIDE) STORE(squares + c) = LOAD(row + c) * LOAD(row + c);
            reach = larger(dot(squares, inverse, ZP), reach);
            steepest = larger(dot(row, row, ZP), steepest);
        }
        int is_known = reach > 1e-200 && is_finite(reach);
        s->curvature[ZP + r] = is_known ? 1 / reach : s->curvature[0];
        s->unit[ZP + r] = is_known ? clamp(1e4 * sqrt(steepest), 1e-4, 1) : 1;
    }
}

static void linearise(solver *s) {
    if (s->is_fresh || s->settings.is_linear_quadratic) return;
    if (NH) find_hidden_duals(s);
    s->problem->evaluate(s->problem->host, s->record, CONTROL_DERIVATIVES);
    s->now.linearisations++, s->is_fresh = 1, s->now.stale = N;
    drop_undefined(s->dynamics, NX * ZP), drop_undefined(s->jacobian, NC * ZP);
    drop_undefined(s->hessian, ZP * ZP);
    if (s->now.gradient_floor > 0) scale_rows(s);
}

/* To move a state costs at least what the inputs cost that move it, at whichever stage. */
static void scale_by_reach(solver *s, double largest) {
    double *reach = s->scratch, *change = reach + ZP, *next = change + ZP;
    clear(reach, ZP);
    for (int j = NX; j < NZ; j++) {
        clear(change, ZP);
        change[j] = 1 / sqrt(s->curvature[j]);
        for (int k = N - 1; k >= 0; k--) {
            for (int i = 0; i < NX; i++) next[i] = dot(s->dynamics + (k * NX + i) * ZP, change, ZP);
            for (int i = 0; i < NX; i++) change[i] = next[i], reach[i] += next[i] * next[i];
            change[j] = 0;
        }
    }
    for (int i = 0; i < NX; i++)
        if (reach[i] >= 0)
            s->curvature[i] = larger(s->curvature[i], smaller(1 / reach[i], largest));
}

/* A variable's curvature is the cost's own, or what it passes on to the states that it drives. */
static void scale_variables(solver *s) {
    double *h = s->curvature, largest = 0;
    clear(h, ZP);
    for (int k = 0; k <= N; k++)
        for (int j = 0; j < NZ; j++) {
            double own = fabs(s->cost_hessian[(k * ZP + j) * ZP + j]);
            if (!(own > 0 && is_finite(own)))
                own = fabs(s->cost_gradient[k * ZP + j]) / larger(1, fabs(VALUE(value, k, j)));
            h[j] = larger(h[j], own), largest = larger(largest, own);
        }
    for (int sweep = 0; sweep < 3; sweep++)
        for (int i = 0; i < NX; i++)
            for (int j = 0; j < NZ; j++) {
                double effect = s->dynamics[((N - 1) * NX + i) * ZP + j];
                if (i != j && is_finite(effect * effect))
                    h[j] = larger(h[j], smaller(effect * effect * h[i], 1e4 * largest));
            }
    if (!(largest > 1e-100)) largest = 1;
    for (int j = 0; j < NZ; j++) {
        h[j] = h[j] > 0 ? larger(h[j], 1e-12 * largest) : 1e-2 * largest;
        s->unit[j] = 1;
    }
    scale_by_reach(s, largest);
    s->now.gradient_floor = smaller(1, 1e4 * largest), s->now.stale = N;
    scale_rows(s);
}

INLINE double raised_energy(const solver *s) {
    double energy = s->now.energy;
    for (int i = 0; i < s->raises; i++) energy *= CAP_RAISE * CAP_RAISE;
    return energy;
}

/* The energy is about the most that a step can change the cost. The caps follow from it. */
static void set_caps(solver *s, int anew) {
    if (anew) {
        double energy = 1e-100;
        for (int j = 0; j < NZ; j++) {
            double slopes = 0, defects = 0;
            for (int k = 0; k <= N; k++) {
                double g = s->cost_gradient[k * ZP + j];
                double gap = j < NX ? VALUE(value, k, DEFECTS + j) : 0;
                slopes += g * g, defects += gap * gap;
            }
            if (j < GIVEN) defects += (s->state[j] - s->value[j]) * (s->state[j] - s->value[j]);
            energy += slopes / s->curvature[j] + defects * s->curvature[j];
        }
        EACH_LIMIT(k, j) {
            double v = excess(s, k, j, VALUE(value, k, j));
            energy += s->curvature[j] * v * v;
        }
        s->now.energy = energy;
    }
    for (int n = 0; n < LIMITS; n++) {
        int j = (int)s->limited[n];
        double usual = sqrt(s->curvature[j] * raised_energy(s));
        s->cap[j] = !is_hard(s, j) ? s->linear[j] : CAP * usual * (is_input(s, j) ? INPUT_CAP : 1);
    }
}
