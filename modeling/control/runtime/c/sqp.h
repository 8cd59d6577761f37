/* Sequential quadratic programming over the stages: evaluate, solve a QP, search. */
#include "tune.h"
#include "problem.h"
#include "dense.h"
#include "memory.h"
#include "riccati.h"
#include "implicit.h"
#include "model.h"
#include "convexify.h"
#include "active_set.h"
#include "barrier.h"
#include "certificate.h"
#include "search.h"
#include "start.h"

#define MOST_RAISES 2         /* of the caps */
#define MOST_ESCAPES 2        /* from saddle points: one to each side */
#define SADDLE_CURVATURE 1e-4 /* less negative curvature may be round-off */
#define NEARLY_STATIONARY P(25, 1e-4)
#define PATIENCE 30           /* iterations that gain nothing */
#define FAR 1e20

static int solve_qp_as_bounded(solver *s) {
    int settled = solve_on_active_set(s);
    s->is_exact = settled;
    if (settled < 0 || (!settled && !solve_by_barrier(s))) return 0;
    find_costates(s);
    return 1;
}

/* A free final time multiplies all the dynamics, so the QP is trusted to change it only by a factor.
 * Without that, a poor start lets it collapse to where the inputs have no effect. */
static int solve_qp(solver *s) {
    if (GIVEN == NX) return solve_qp_as_bounded(s);
    double time = s->value[GIVEN], lower = s->lower[GIVEN], upper = s->upper[GIVEN];
    s->lower[GIVEN] = clamp(time / P(51,2), lower, upper);
    s->upper[GIVEN] = time > 0 ? clamp(time * P(52,2), lower, upper) : upper;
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

/* A stationary point may be a saddle, as straight in front of an obstacle. If so, step off it. */
static int leave_saddle(solver *s) {
    double squares = 0;
    if (s->now.is_minimum || s->escapes == MOST_ESCAPES) return 0;
    linearise(s), impose_sides(s), use_hessian(s, 0, SADDLE_CURVATURE);
    if ((s->now.is_minimum = factor(s))) return 0;
    find_negative_curvature(s);
    for (int k = 0; k <= N; k++)
        for (int j = 0; j < NZ; j++) squares += s->curvature[j] * VALUE(step, k, j) * VALUE(step, k, j);
    if (!is_finite(squares)) return 0;
    double energy = larger(s->now.energy, 1e-4 * s->curvature[s->bad_pivot]);
    double length = (s->escapes++ ? -1 : 1) * sqrt(P(26, 1e-3) * energy / squares);
    for (int i = 0; i < ALL; i++) s->step[i] *= length;
    clear(s->dual_step, ALL);
    s->credit = 0;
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

/* Bounds have given way. They cannot be met from here if far higher caps would not help. */
static int is_infeasible(solver *s) {
    if (s->raises == MOST_RAISES) return 1;
    s->raises++, set_caps(s, 0);
    return solve_qp(s) && s->is_exact && hard_violation(s, 1) > P(27, 0.9) * hard_violation(s, 0);
}

/* Short steps call for a more cautious model. */
static void adapt_damping(solver *s) {
    double *damping = &s->now.damping;
    if (s->length < P(28, 0.6)) *damping = larger(P(42, 3) * larger(*damping, s->now.shift), P(29, 1e-3));
    else if (s->length == 1) *damping = *damping > P(30, 1e-3) ? *damping / P(41, 3) : 0;
}

static int iterate(solver *s) {
    const control_problem *problem = s->problem;
    control_record *now = &s->now;
    int is_cold = now->phase <= CONTROL_GUESSED;
    double least = HUGE_VAL, last = 0;
    for (int idle = 0, status;;) {
        LOG("  it %d cost %.8g stat %.1e feas %.1e comp %.1e elastic %.1e damping %.1e\n", now->iterations, now->cost, now->stationarity, now->feasibility, now->complementarity, s->elastic_error, now->damping);
        status = problem->monitor ? problem->monitor(problem->host, now) : 0;
        if (!status && now->iterations >= s->settings.max_iter) status = CONTROL_MAX_ITER;
        if (meets(s, s->settings.tol)) {
            if (is_cold && now->linearisations == 1 && !s->settings.is_linear_quadratic) now->is_minimum = 0;
            if (status || !leave_saddle(s)) return CONTROL_SOLVED;
            least = HUGE_VAL, last = 0;
        }
        if (status) return status;
        if (now->cost < -FAR && now->feasibility < s->settings.acceptable_tol) return CONTROL_UNBOUNDED;

        double error = s->elastic_error;
        idle = error < 0.9 * least || s->has_gained ? 0 : idle + 1;
        if (idle > (meets(s, s->settings.acceptable_tol) ? 3 : PATIENCE) || now->damping > LARGEST_SHIFT)
            return meets(s, s->settings.acceptable_tol) ? CONTROL_ACCEPTABLE : CONTROL_STALLED;
        least = smaller(least, error);

        int reuses = s->length == 1 && now->is_minimum && error <= s->settings.reuse * last && error < P(31, 1e-2);
        if (!reuses) renew_model(s);
        last = error;
        if (error < NEARLY_STATIONARY * smaller(1, now->feasibility) * P(32, 100) && error < NEARLY_STATIONARY) {
            if (is_infeasible(s)) return CONTROL_INFEASIBLE;
            least = HUGE_VAL, last = 0;
        }
        set_caps(s, 0);
        if (!solve_qp(s)) return CONTROL_STALLED;
        if (!search(s, least)) evaluate(s), measure(s);
        if (!reuses) adapt_damping(s);
        now->iterations++;
    }
}

static int solve_to_tolerance(solver *s) {
    copy(s->value, s->state, GIVEN);
    if (!evaluate_start(s)) return CONTROL_EVALUATION_ERROR;
    s->raises = s->escapes = 0, s->length = s->credit = s->now.damping = 0;
    s->now.is_minimum = s->settings.is_linear_quadratic && s->now.is_minimum;
    clear(s->price, ALL);
    set_caps(s, 1), measure(s);
    return iterate(s);
}

/* The real-time iteration (Diehl, Bock and Schloeder 2005) linearises at the predicted state. */
static int prepare(solver *s) {
    if (!evaluate_start(s)) return 0;
    renew_model(s), set_caps(s, 1), impose_sides(s);
    s->now.phase = CONTROL_PREPARED;
    return factor_convex(s);
}

static int solve_one_qp(solver *s) {
    if (s->now.phase != CONTROL_PREPARED && !prepare(s)) return CONTROL_EVALUATION_ERROR;
    set_caps(s, 1);
    s->now.iterations = 1;
    clear(s->price, ALL);
    if (!solve_qp(s) || !search(s, 0)) return CONTROL_EVALUATION_ERROR;
    adapt_damping(s);
    if (meets(s, s->settings.tol)) return CONTROL_SOLVED;
    return CONTROL_MAX_ITER;
}

/* An unfinished solve may break the hard rate bounds. The input bounds come first. */
static void choose_input(solver *s) {
    for (int i = 0; i < NU; i++) {
        double u = s->value[NX + i];
        int rate = s->settings.rate_row + i;
        if (s->settings.rate_row >= 0 && is_hard(s, rate)) {
            double before = s->state[s->settings.last_input + i];
            u = clamp(u, before + s->lower[rate], before + s->upper[rate]);
        }
        s->input[i] = clamp(u, s->lower[NX + i], s->upper[NX + i]);
    }
    if (s->settings.last_input >= 0) copy(s->state + s->settings.last_input, s->input, NU);
}

static void step(solver *s) {
    control_record *now = &s->now;
    int was_warm = now->phase != CONTROL_COLD;
    if (now->phase == CONTROL_GUESSED) complete_guess(s);
    now->status = s->settings.real_time ? solve_one_qp(s) : solve_to_tolerance(s);
    if (now->status == CONTROL_STALLED && was_warm) {
        now->phase = CONTROL_COLD;
        now->status = solve_to_tolerance(s);
    }
    if (now->status == CONTROL_EVALUATION_ERROR) {
        start_cold(s);
        now->cost = now->stationarity = now->feasibility = now->complementarity = NAN;
    }
    int is_lost = now->status == CONTROL_EVALUATION_ERROR || now->status == CONTROL_STALLED ||
                  now->status == CONTROL_UNBOUNDED;
    now->phase = is_lost ? CONTROL_COLD : CONTROL_FINISHED;
    now->cost += penalties(s, 0, 0);
    choose_input(s);
}

/* Carry out one command. A reset expects zeros in all that the host does not fill. */
static int control_run(const control_problem *problem, double *memory, int command) {
    solver whole, *s = &whole;
    control_record *now = &s->now;
    attach(s, problem, memory);
    if (command == CONTROL_RESET) {
        problem->evaluate(problem->host, memory, CONTROL_CONSTANTS);
    } else {
        if (now->phase != CONTROL_PREPARED)
            now->iterations = now->evaluations = now->linearisations = now->factorisations =
                now->barrier_iterations = 0;
        if (now->phase == CONTROL_FINISHED) shift(s);
        if (command == CONTROL_STEP) step(s);
        else if (s->settings.real_time && now->phase == CONTROL_READY && !prepare(s)) now->phase = CONTROL_COLD;
    }
    memcpy(memory, now, sizeof *now);
    return now->status;
}
