/* The iterations have settled. Is that a minimum, of the cost or of the violation? */

#define MOST_RAISES 2         /* of the caps */
#define MOST_ESCAPES 2        /* from saddle points: one to each side */
#define MOST_STRETCHES 3      /* of a free final time */
#define SADDLE_CURVATURE 1e-4 /* less negative curvature may be round-off */
#define ESCAPE_ENERGY 1e-3    /* the share that a step off a saddle is worth */
#define HOPELESS 0.9          /* the share of the violation that far higher caps would leave */
#define REMOVED 0.1
#define NEARLY_STATIONARY 1e-4

/* A stationary point may be a saddle, as straight in front of an obstacle. If so, step off it. */
static int leave_saddle(solver *s) {
    /* The Hessian at a cold start has no multipliers, and so nothing of the constraints. */
    if (s->now.phase <= CONTROL_GUESSED && s->now.linearisations <= 2) s->now.is_minimum = 0;
    if (s->now.is_minimum || s->escapes == MOST_ESCAPES) return 0;
    linearise(s), impose_sides(s), use_hessian(s, 0, SADDLE_CURVATURE);
    if ((s->now.is_minimum = factor(s))) return 0;
    find_negative_curvature(s);
    double size = squares(s, s->step, 0, NZ);
    if (!is_finite(size)) return 0;
    double energy = larger(s->now.energy, 1e-4 * s->curvature[s->bad_pivot]);
    double length = (s->escapes++ ? -1 : 1) * sqrt(ESCAPE_ENERGY * energy / size);
    for (int i = 0; i < ALL; i++) s->step[i] *= length;
    clear(s->dual_step, ALL);
    s->credit = 0, s->now.energy = energy;
    if (!take_defined_step(s)) evaluate(s), measure(s);
    return 1;
}

static double hard_violation(const solver *s, double share) {
    double sum = 0;
    EACH_LIMIT(k, j) {
        double v = excess(s, k, j, VALUE(value, k, j) + share * VALUE(step, k, j));
        if (is_hard(s, j)) sum += sqrt(s->curvature[j]) * v;
    }
    return sum;
}

/* Whether the iterations have settled at a point where hard bounds give way. */
static int is_stuck(const solver *s) {
    return s->elastic_error < smaller(NEARLY_STATIONARY, 0.01 * s->now.feasibility);
}

/* Bounds have given way. They cannot be met from here if far higher caps would not help. The
 * highest caps leave the QP few digits, so they are worth using only to remove the violation. */
static int is_infeasible(solver *s) {
    if (s->raises == MOST_RAISES) return 1;
    s->raises++, renew_model(s), set_caps(s, 0);
    int is_known = solve_qp(s) && s->is_exact;
    double left = hard_violation(s, 1) / hard_violation(s, 0);
    return s->raises == MOST_RAISES ? !is_known || left > REMOVED : is_known && left > HOPELESS;
}

/* A short final time is often a local minimum of the violation, as when it just suffices to brake.
 * So try a longer one, fourfold each time, and no less than the guess. Returns whether it may. */
static int stretch_time(solver *s) {
    if (GIVEN == NX || s->stretches == MOST_STRETCHES) return 0;
    double time = s->value[GIVEN], usual = larger(time, s->guess[GIVEN] / 4);
    double longer = smaller(ldexp(usual, 2 * ++s->stretches), s->upper[GIVEN]);
    if (!(longer > time)) return 0;
    clear(s->step, ALL), clear(s->price, ALL);
    for (int k = 0; k <= N; k++) VALUE(step, k, GIVEN) = longer - time;
    for (int i = 0; i < ALL; i++) s->dual_step[i] = -s->dual[i];
    s->credit = 0, s->raises = 0;
    if (!take_defined_step(s)) evaluate(s);
    set_caps(s, 1), measure(s);
    return 1;
}
