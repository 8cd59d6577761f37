/* The QP by Newton steps on its augmented Lagrangian: guess the active set, solve, and correct it.
 *
 * An active bound is held by a stiff penalty around its multiplier, so that bounds which depend on
 * each other do no harm. The next iteration removes the error that this leaves.
 */

/* A side is negative for a lower bound. One that has given way has its multiplier at the cap. */
enum { FREE, HELD, GIVEN_WAY };

/* In units of the curvature. The recursion loses this factor in accuracy, and so keeps 6 digits. */
#define STIFFNESS 1e10
/* A barrier takes about as many iterations. Guessing ends sooner if it clearly does not settle. */
#define MOST_GUESSES 10
#define DIVERGENCE 4         /* wrong sides, over the fewest so far */
#define MOST_IDLE_CHANGES 20 /* of sides, in guesses that are no better than an earlier one */

INLINE double stiffness(const solver *s, int j) { return STIFFNESS * s->curvature[j]; }

static void impose_sides(solver *s) {
    EACH_LIMIT(k, j) {
        double side = BOUND(side, k, j), y = VALUE(dual, k, j), weight = 0, force = -y;
        if (side != FREE) {
            double bound = side > 0 ? BOUND(upper, k, j) : BOUND(lower, k, j);
            if (!is_finite(bound)) {
                BOUND(side, k, j) = FREE;
            } else {
                weight = stiffness(s, j), force = weight * (VALUE(value, k, j) - bound);
                if (fabs(side) == GIVEN_WAY) {
                    double share = s->quadratic[j] / (s->quadratic[j] + weight);
                    force = share * force + (1 - share) * (copysign(s->cap[j], side) - y);
                    weight *= share;
                }
            }
        }
        set_weight(s, k, j, weight), BOUND(force, k, j) = force;
    }
}

INLINE double excess_after_step(const solver *s, int k, int j) {
    return excess(s, k, j, VALUE(value, k, j) + VALUE(step, k, j));
}

/* Where a state leaves its bounds for several stages, holding the worst often brings back all. */
INLINE int is_peak(const solver *s, int k, int j, double v) {
    return (k == 0 || excess_after_step(s, k - 1, j) <= v) &&
           (k == N || excess_after_step(s, k + 1, j) <= v);
}

/* Find the multipliers of the last solve and correct the sides. Returns how many were wrong. */
static int correct_sides(solver *s, double *surprise) {
    double slight = 0.1 * smaller(s->settings.tol, s->settings.feasibility_tol), worst = 0;
    int wrong = 0;
    EACH_LIMIT(k, j) {
        double side = BOUND(side, k, j), next = side, old = VALUE(dual, k, j), cap = s->cap[j];
        double v = VALUE(value, k, j) + VALUE(step, k, j), sign = side > 0 ? 1 : -1;
        double y = old + (BOUND(force, k, j) + BOUND(weight, k, j) * VALUE(step, k, j));
        double lower = BOUND(lower, k, j), upper = BOUND(upper, k, j);
        if (side == FREE) {
            double out = larger(lower - v, v - upper);
            if (out > slight * s->unit[j]) {
                worst = larger(worst, s->curvature[j] * out * out);
                if (is_input(s, j) || cap == 0 || lower == upper || is_peak(s, k, j, out))
                    next = (v > upper ? 1 : -1) * (cap > 0 ? HELD : GIVEN_WAY);
                else
                    wrong++;
            }
        } else if (fabs(side) == HELD) {
            if (lower == upper) side = next = sign = y > 0 ? 1 : -1;
            if (sign * y < -slight * least_slope(s, j, fabs(v))) {
                next = FREE, worst = larger(worst, y * y / s->curvature[j]);
            } else if (sign * y > cap) {
                next = sign * GIVEN_WAY, worst = larger(worst, y * y / s->curvature[j]);
            }
            y = sign * clamp(sign * y, 0, cap);
        } else {
            double out = sign * (v - (side > 0 ? upper : lower));
            int pulls = sign * y < -slight * least_slope(s, j, fabs(v));
            int is_inside = pulls || out < -slight * s->unit[j] * (cap == 0);
            if (is_inside && sign * old + stiffness(s, j) * out < cap) {
                next = cap > 0 ? sign * HELD : FREE;
                worst = larger(worst, s->curvature[j] * out * out);
            }
            y = sign * larger(0, sign * y); /* the other sign would mean the other bound */
        }
        wrong += next != side;
        BOUND(side, k, j) = next, VALUE(dual_step, k, j) = y - old;
    }
    *surprise = worst;
    return wrong;
}

/* Returns 1 if the set has settled, 0 if it still moves, and -1 if no Hessian can be factored. */
static int solve_on_active_set(solver *s) {
    for (int guess = 0, fewest = 0, idle = 0; guess < MOST_GUESSES; guess++) {
        double surprise;
        impose_sides(s);
        if (!factor_convex(s)) return -1;
        solve(s);
        int wrong = correct_sides(s, &surprise);
        if (!wrong) return 1;
        if (!guess) s->surprise = surprise;
        else if (wrong > DIVERGENCE * (fewest + 1) + 1) break;
        idle = guess && wrong >= fewest ? idle + 1 : 0;
        if (!idle) fewest = wrong;
        if (idle * fewest > MOST_IDLE_CHANGES) break;
    }
    return 0;
}
