/* A line search on the l1 merit function, with a price for each violation (Powell 1978).
 *
 * Such a merit can refuse the full steps that converge fastest. So a step may spend part of what
 * earlier ones have gained, and one that halves the least error so far always passes.
 */

#define MARKUP P(17, 1.5)   /* a price over its multiplier */
#define ARMIJO 1e-4
#define CREDIT_KEPT P(18, 0.5)
#define SHORTEST_STEP 1e-6

static void set_prices(solver *s) {
    for (int i = 0; i < ALL; i++) {
        double needed = MARKUP * fabs(s->dual[i] + s->dual_step[i]);
        s->price[i] = larger(needed, P(19, 0.9) * s->price[i] + (1 - P(19, 0.9)) * needed);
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

/* Go to base + length * step. A full step ends exactly on the bounds that it holds. */
static void move(solver *s, double length) {
    add_row(s->value, s->base, length, s->step, ALL);
    add_row(s->dual, s->dual, length - s->length, s->dual_step, ALL);
    s->length = length;
    copy(s->value, s->state, GIVEN);
    EACH_LIMIT(k, j) {
        double side = BOUND(side, k, j), *v = &VALUE(value, k, j);
        if (j >= NZ) continue;
        if (length == 1 && fabs(side) == HELD) {
            double bound = side > 0 ? BOUND(upper, k, j) : BOUND(lower, k, j);
            if (fabs(*v - bound) <= P(20, 1e-8) * larger(1, fabs(bound))) *v = bound;
        }
        if (is_input(s, j)) *v = clamp(*v, BOUND(lower, k, j), BOUND(upper, k, j));
    }
}

static void begin_search(solver *s) {
    copy(s->base, s->value, ALL);
    s->length = 0, s->has_gained = 0;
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

static int search(solver *s, double least_error) {
    set_prices(s);
    double before = merit(s), model = s->now.cost + penalties(s, 1, 1);
    for (int k = 0; k <= N; k++) model += dot(s->cost_gradient + k * ZP, s->step + k * NV, ZP);
    double jump = 0;
    for (int i = 0; i < GIVEN; i++)
        jump += fabs(s->step[i]) * (fabs(s->slope[i]) + fabs(dot(TO_GO(0) + i * ZP, s->step, ZP)));
    double expected = larger(0, before - model), noise = 100 * ROUND_OFF * fabs(before);
    if (!s->now.iterations) s->credit = P(21, 10) * expected;
    if (s->settings.real_time) s->credit = P(40, 1) * (expected + jump);
    s->expected = expected;
    begin_search(s);
    for (double length = 1; length > SHORTEST_STEP;) {
        move(s, length);
        if (!evaluate(s)) {
            length /= 4;
            continue;
        }
        double gain = before - merit(s);
        LOG("    search %.1e gain %.2e expected %.2e credit %.2e\n", length, gain, expected, s->credit);
        int passes = gain + s->credit + noise >= ARMIJO * length * expected;
        if (s->settings.real_time && length < 0.1) passes = 1;
        if (passes || length == 1) {
            measure(s);
            if (passes || s->elastic_error < 0.5 * least_error) {
                s->credit = CREDIT_KEPT * larger(0, s->credit + gain);
                s->has_gained = gain > P(43, 1e-7) * fabs(before);
                return 1;
            }
        }
        /* The minimum of the parabola through what is known. */
        length *= clamp(0.5 * expected * length / (expected * length - gain), P(22, 0.2), 0.5);
    }
    return give_up_search(s);
}
