/* One QP: on the active set while that settles quickly, and otherwise by the barrier. */

#define TIME_FACTOR 2
#define POOR_LENGTH 0.6
#define POOR_GAIN 0.25     /* of what the QP promised */
#define RETURN 0.75        /* of the last step */
#define LEAST_DAMPING 1e-3 /* in units of the curvature */
#define DAMPING_RATE 3
#define STRAIGHT 0.01      /* of what the QP promised */
#define MOST_CRAWLS 4      /* each cuts the first shift tenfold */

static int solve_qp_as_bounded(solver *s) {
    int settled = solve_on_active_set(s);
    s->is_exact = settled;
    if (settled < 0 || (!settled && !solve_by_barrier(s))) return 0;
    find_costates(s);
    return 1;
}

/* A free final time multiplies all the dynamics, so the QP is trusted to change it only by a
 * factor. Without that, a poor start lets it collapse to where the inputs have no effect. */
static int solve_qp(solver *s) {
    if (GIVEN == NX) return solve_qp_as_bounded(s);
    double time = s->value[GIVEN], lower = s->lower[GIVEN], upper = s->upper[GIVEN];
    s->lower[GIVEN] = clamp(time / TIME_FACTOR, lower, upper);
    s->upper[GIVEN] = time > 0 ? clamp(time * TIME_FACTOR, lower, upper) : upper;
    int is_solved = solve_qp_as_bounded(s);
    double y = s->dual[GIVEN] + s->dual_step[GIVEN];
    if (y > 0 ? s->upper[GIVEN] < upper : s->lower[GIVEN] > lower)
        s->dual_step[GIVEN] -= y, s->side[GIVEN] = FREE;
    s->lower[GIVEN] = lower, s->upper[GIVEN] = upper;
    return is_solved;
}

static void renew_model(solver *s) {
    linearise(s);
    use_hessian(s, 0, s->now.damping);
    s->now.is_minimum = s->now.damping == 0;
}

/* Whether the new step goes back along the last one. */
static int turns_back(const solver *s) {
    double along = 0, last = 0;
    for (int k = 0; k <= N; k++)
        for (int j = 0; j < NZ; j++) {
            double moved = VALUE(value, k, j) - VALUE(base, k, j);
            along += s->curvature[j] * moved * VALUE(step, k, j);
            last += s->curvature[j] * moved * moved;
        }
    return along < -RETURN * last;
}

/* A full step that gains all that its slope promised was held back only by the shift. */
static void count_crawls(solver *s) {
    int is_straight = fabs(s->gain - s->expected) < STRAIGHT * s->expected;
    if (s->length < 1) s->crawls = 0;
    else if (is_straight && s->now.shift > s->now.damping) s->crawls += s->crawls < MOST_CRAWLS;
}

/* A short step calls for a more cautious model. So does a full one that is idle, and gains little
 * or goes back: the prices change, so the merit can seem to fall all the way round a circle. */
static void adapt_damping(solver *s, int is_idle, int is_back) {
    double *damping = &s->now.damping;
    if (s->length < POOR_LENGTH || (is_idle && (is_back || s->gain < POOR_GAIN * s->expected)))
        *damping = larger(DAMPING_RATE * larger(*damping, s->now.shift), LEAST_DAMPING);
    else if (s->length == 1)
        *damping = *damping > LEAST_DAMPING ? *damping / DAMPING_RATE : 0;
}
