/* Evaluate the plant, and find the multipliers at which its bounds give way. */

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

static void linearise(solver *s) {
    if (s->is_fresh || s->settings.is_linear_quadratic) return;
    if (NH) find_hidden_duals(s);
    s->problem->evaluate(s->problem->host, s->record, CONTROL_DERIVATIVES);
    s->now.linearisations++, s->is_fresh = 1, s->now.stale = N;
    drop_undefined(s->dynamics, NX * ZP), drop_undefined(s->jacobian, NC * ZP);
    drop_undefined(s->hessian, ZP * ZP);
    if (s->now.gradient_floor > 0) scale_rows(s);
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
