/* Where a step begins: at a guess, or at the last solution one stage later. */

#define AT_REST 1e-2 /* a squared move between two stages, as a share of the last one */

static void forget_multipliers(solver *s) {
    clear(s->dual, ALL), clear(s->dual_step, ALL), clear(s->side, (N + 1) * DEFECTS);
    s->now.gradient_floor = s->now.damping = 0;
    s->now.is_minimum = 0;
}

/* Hard bounds on variables hold from the start: the plant may be undefined beyond them. */
static void move_inside(solver *s, int inputs_only) {
    EACH_LIMIT(k, j) {
        if (j < NZ && is_hard(s, j) && (is_input(s, j) || !inputs_only))
            VALUE(value, k, j) = clamp(VALUE(value, k, j), BOUND(lower, k, j), BOUND(upper, k, j));
    }
}

/* What the host has not guessed is as in the table, or else stays at the first state. */
static void complete_guess(solver *s) {
    int last_input = s->settings.last_input;
    for (int k = 0; k <= N; k++) {
        double *v = s->value + k * NV;
        int count = k < N ? NZ : NX;
        for (int j = 0; j < count; j++) {
            if (!is_finite(v[j])) v[j] = s->guess[k * NZ + j];
            if (j < GIVEN && (k == 0 || !is_finite(v[j]))) v[j] = s->state[j];
        }
        if (k && last_input >= 0) copy(v + last_input, v - NV + NX, NU);
        clear(v + count, NV - count);
        if (NH && k < N) forget_hidden(s, k), clear(s->anchor + k * ZP, ZP);
    }
    forget_multipliers(s);
    move_inside(s, 0);
}

static void start_cold(solver *s) {
    for (int i = 0; i < ALL; i++) s->value[i] = NAN;
    complete_guess(s);
}

/* Off a kink, or a point where the plant is undefined. The same on every run. */
static void nudge(solver *s, double size) {
    for (int k = 0; k <= N; k++)
        for (int j = k ? 0 : GIVEN; j < (k < N ? NZ : NX); j++) {
            double share = 0.5 + fmod(0.6180339887498949 * (k * NZ + j), 0.5);
            VALUE(value, k, j) += size * share * larger(1, fabs(VALUE(value, k, j)));
        }
    move_inside(s, 0);
}

/* Whether the stages have other parameters or bounds. The outer ones may have none. */
static int stages_differ(const solver *s) {
    for (int k = 0; k < N; k++)
        for (int i = k * NP; i < k * NP + s->settings.own_parameters; i++)
            if (s->parameters[i] != s->parameters[i + NP]) return 1;
    size_t size = sizeof(double) * (size_t)(N > 2 ? (N - 2) * DEFECTS : 0);
    return size && (memcmp(&BOUND(lower, 1, 0), &BOUND(lower, 2, 0), size) ||
                    memcmp(&BOUND(upper, 1, 0), &BOUND(upper, 2, 0), size));
}

/* The stage where the trajectory comes to rest, if it does, and else the last. Those after it are
 * shaped by the end of the horizon, which moves along. Stages that differ are tied to the clock. */
static int stage_to_repeat(const solver *s) {
    int calmest = N - 1;
    double least = HUGE_VAL, squares = 0;
    if (s->settings.shifted_stages < N) return s->settings.shifted_stages - 1;
    for (int k = 1; k < N; k++) {
        squares = 0;
        for (int j = 0; j < NZ; j++) {
            double change = VALUE(value, k, j) - VALUE(value, k - 1, j);
            squares += s->curvature[j] * change * change;
        }
        if (squares < least) least = squares, calmest = k;
    }
    return least < AT_REST * squares && !stages_differ(s) ? calmest : N - 1;
}

static void shift(solver *s) {
    int stage = stage_to_repeat(s);
    copy(s->value, s->value + NV, stage * NV);
    copy(s->dual, s->dual + NV, stage * NV);
    copy(s->side, s->side + DEFECTS, stage * DEFECTS);
    if (NH) copy(s->hidden, s->hidden + HP, stage * HP);
    if (NH) copy(s->anchor, s->anchor + ZP, stage * ZP);
    if (stage == N - 1) copy(&VALUE(value, N - 1, 0), &VALUE(value, N, 0), NX);
    s->now.phase = CONTROL_READY;
}

/* Fit a warm start to the bounds as they are now. */
static void fit_to_bounds(solver *s) {
    EACH_LIMIT(k, j) {
        double y = VALUE(dual, k, j);
        if (y != 0 && !is_finite(y > 0 ? BOUND(upper, k, j) : BOUND(lower, k, j)))
            VALUE(dual, k, j) = 0;
    }
    move_inside(s, 1);
}

/* Whether a state only sums up what the others give it, and the cost is linear in it. */
static int is_sum(const solver *s, int j) {
    for (int k = 0; k < N; k++) {
        if (DIAGONAL(cost_hessian, k + 1, j) != 0) return 0;
        for (int i = 0; i < NX; i++)
            if (fabs(s->dynamics[(k * NX + i) * ZP + j] - (i == j)) > 1e-12) return 0;
    }
    return 1;
}

/* Such a state holds the true cost, whose curvature lies in the dynamics. The Hessian shows that
 * only with the state's multipliers, which are known. Returns whether there are any. */
static int price_sums(solver *s) {
    int is_any = 0;
    for (int j = 0; j < GIVEN; j++) {
        double y = 0;
        if (!is_sum(s, j)) continue;
        for (int k = N - 1; k >= 0; k--) {
            VALUE(dual, k, DEFECTS + j) = y += s->cost_gradient[(k + 1) * ZP + j];
            is_any |= y != 0;
        }
    }
    return is_any;
}

/* Evaluate the first point, or failing that a cold one nearby. Returns whether one is defined. */
static int evaluate_start(solver *s) {
    int is_warm = s->now.phase != CONTROL_COLD;
    if (is_warm) fit_to_bounds(s);
    if (!is_warm || !evaluate(s)) {
        double size = 1e-2;
        start_cold(s);
        for (int attempt = 0; !evaluate(s); attempt++, size *= attempt % 2 ? -1 : -10) {
            start_cold(s);
            if (attempt == 4) return 0;
            nudge(s, size);
        }
    }
    if (s->now.gradient_floor == 0) {
        linearise(s);
        if (price_sums(s) && evaluate(s)) linearise(s);
        scale_variables(s);
    }
    return 1;
}

/* A cold start whose states follow from its inputs, as far as the plant is defined. */
static int start_simulated(solver *s) {
    s->now.phase = CONTROL_COLD;
    if (!evaluate_start(s)) return 0;
    for (int k = 1; k <= N; k++) {
        copy(s->base, s->value, ALL);
        for (int i = 0; i < NX; i++) {
            double next = VALUE(value, k, i) + VALUE(value, k - 1, DEFECTS + i);
            for (int later = k; later <= N; later++) VALUE(value, later, i) = next;
        }
        if (evaluate(s)) continue;
        copy(s->value, s->base, ALL);
        break;
    }
    s->now.phase = CONTROL_GUESSED, s->now.gradient_floor = 0;
    return 1;
}
