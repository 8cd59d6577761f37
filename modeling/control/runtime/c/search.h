/* A line search on the l1 merit function, with a price for each violation (Powell 1978).
 *
 * Such a merit can refuse the full steps that converge fastest. So a step may spend part of what
 * earlier ones have gained, one that halves the least error so far always passes, and one that is
 * refused is first bent by a second-order correction.
 */

#define MARKUP 1.5       /* a price over its multiplier */
#define PRICE_KEPT 0.9   /* in an iteration that needs less */
#define CREDIT_KEPT 0.5
#define ARMIJO 1e-4
#define WIDEST_DEFECTS 100 /* in energies; beyond them the prices of the start say nothing */
#define ON_BOUND 1e-8    /* what the penalty of a held bound leaves */
#define TRACE 1e-7       /* of the merit */
#define SHORTEST_STEP 1e-6

static void set_prices(solver *s) {
    for (int i = 0; i < ALL; i++) {
        double needed = MARKUP * fabs(s->dual[i] + s->dual_step[i]);
        s->price[i] = larger(needed, PRICE_KEPT * s->price[i] + (1 - PRICE_KEPT) * needed);
    }
}

/* What the bounds add to the merit, at the values moved by a share of the step. */
static double penalties(const solver *s, double share, int with_hard) {
    double sum = 0;
    EACH_LIMIT(k, j) {
        double v = excess(s, k, j, VALUE(value, k, j) + share * VALUE(step, k, j));
        if (v == 0 || (is_hard(s, j) && !with_hard)) continue;
        double price = is_hard(s, j) ? smaller(VALUE(price, k, j), s->cap[j]) : s->cap[j];
        sum += v * (price + 0.5 * s->quadratic[j] * v);
    }
    return sum;
}

static double merit(const solver *s) {
    double sum = s->now.cost + penalties(s, 0, 1);
    for (int k = 0; k < N; k++)
        for (int i = DEFECTS; i < DEFECTS + NX; i++)
            sum += VALUE(price, k, i) * fabs(VALUE(value, k, i));
    return sum;
}

/* The squares of a stage's columns from `first` on, in units of the cost. */
static double squares(const solver *s, const double *table, int first, int count) {
    double sum = 0;
    for (int k = 0; k <= N; k++)
        for (int j = 0; j < count; j++) {
            double v = table[k * NV + first + j];
            sum += s->curvature[j] * v * v;
        }
    return sum;
}

/* The same for the defects and for the violations of the hard rows. */
static double misfit(const solver *s) {
    double sum = squares(s, s->value, DEFECTS, NX);
    for (int k = 0; k <= N; k++)
        for (int j = ZP; j < ZP + ROWS_AT(k); j++) {
            double v = excess(s, k, j, VALUE(value, k, j));
            if (is_hard(s, j)) sum += s->curvature[j] * v * v;
        }
    return sum;
}

/* Go to base + length * step. A full step ends exactly on the bounds that it holds. */
static void move(solver *s, double length) {
    add_row(s->value, s->base, length, s->step, ALL);
    if (s->is_bent) add_row(s->value, s->value, length * length, s->bend, ALL);
    add_row(s->dual, s->dual, length - s->length, s->dual_step, ALL);
    s->length = length;
    copy(s->value, s->state, GIVEN);
    EACH_LIMIT(k, j) {
        double side = BOUND(side, k, j), *v = &VALUE(value, k, j);
        if (j >= NZ) continue;
        if (length == 1 && fabs(side) == HELD) {
            double bound = side > 0 ? BOUND(upper, k, j) : BOUND(lower, k, j);
            if (fabs(*v - bound) <= ON_BOUND * larger(s->unit[j], fabs(bound))) *v = bound;
        }
        if (is_input(s, j)) *v = clamp(*v, BOUND(lower, k, j), BOUND(upper, k, j));
    }
}

static void begin_search(solver *s) {
    copy(s->base, s->value, ALL);
    s->length = 0, s->has_gained = s->is_bent = 0;
}

static int give_up_search(solver *s) {
    move(s, 0);
    drop_undefined(s->dual, ALL);
    return 0;
}

/* The longest step, of 1, 1/2, ..., at whose end the plant is defined. */
static int take_defined_step(solver *s) {
    begin_search(s);
    for (double length = 1; length > SHORTEST_STEP; length /= 2) {
        move(s, length);
        if (evaluate(s)) return measure(s), 1;
    }
    return give_up_search(s);
}

/* From what the linearisation has missed at the trial point, bend the path back to the dynamics and
 * the held rows. It costs one solve with the QP's factors. Returns whether the bend is slight. */
static int bend_path(solver *s) {
    double t = s->length, *step = s->step;
    clear(s->gradient, (N + 1) * ZP), clear(s->force, (N + 1) * DEFECTS);
    for (int k = 0; k <= N; k++) {
        for (int j = ZP; j < ZP + ROWS_AT(k); j++) {
            double missed = VALUE(value, k, j) - VALUE(base, k, j) - t * VALUE(step, k, j);
            BOUND(force, k, j) = BOUND(weight, k, j) * missed / (t * t);
        }
        for (int j = DEFECTS; j < DEFECTS + NX; j++)
            VALUE(value, k, j) = (VALUE(value, k, j) - (1 - t) * VALUE(base, k, j)) / (t * t);
    }
    s->step = s->bend, solve(s), s->step = step;
    return t * t * squares(s, s->bend, 0, NZ) <= squares(s, step, 0, NZ);
}

/* About what it costs to move the first state from its prediction to its true value. */
static double cost_of_jump(const solver *s) {
    double sum = 0;
    for (int i = 0; i < GIVEN; i++)
        sum += fabs(s->step[i]) * (fabs(s->slope[i]) + fabs(dot(TO_GO(0) + i * ZP, s->step, ZP)));
    return sum;
}

static int search(solver *s, double least_error) {
    set_prices(s);
    double before = merit(s), model = s->now.cost + penalties(s, 1, 1);
    for (int k = 0; k <= N; k++) model += dot(s->cost_gradient + k * ZP, s->step + k * NV, ZP);
    double expected = larger(0, before - model), noise = 100 * ROUND_OFF * fabs(before);
    if (s->settings.real_time) s->credit = smaller(expected, s->now.energy) + cost_of_jump(s);
    else if (!s->now.iterations) s->credit = s->goes_on ? cost_of_jump(s) : expected;
    s->expected = expected;
    double widest = WIDEST_DEFECTS * s->now.energy + misfit(s) + noise;
    begin_search(s);
    for (double length = 1; length > SHORTEST_STEP;) {
        move(s, length);
        if (!evaluate(s) || misfit(s) > widest) {
            length /= 4;
            continue;
        }
        double gain = before - merit(s);
        int passes = gain + s->credit + noise >= ARMIJO * length * expected;
        if (s->settings.real_time && length < 0.1) passes = 1;
        if (passes || length == 1) {
            measure(s);
            if (passes || s->elastic_error < 0.5 * least_error) {
                s->credit = CREDIT_KEPT * larger(0, s->credit + gain);
                s->gain = gain, s->has_gained = gain > TRACE * fabs(before);
                return 1;
            }
        }
        if (!s->is_bent && (s->is_bent = bend_path(s))) continue;
        /* The minimum of the parabola through what is known. */
        length *= clamp(0.5 * expected * length / (expected * length - gain), 0.2, 0.5);
    }
    return give_up_search(s);
}
