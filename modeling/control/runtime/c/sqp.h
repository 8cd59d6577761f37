/* Sequential quadratic programming over the stages: evaluate, solve a QP, search. */
#include "problem.h"
#include "dense.h"
#include "memory.h"
#include "riccati.h"
#include "implicit.h"
#include "scales.h"
#include "model.h"
#include "convexify.h"
#include "active_set.h"
#include "barrier.h"
#include "certificate.h"
#include "search.h"
#include "qp.h"
#include "stationary.h"
#include "start.h"

#define PROGRESS 0.9     /* of the least error so far */
#define PATIENCE 30      /* iterations that gain nothing */
#define SHORT_PATIENCE 3 /* the same, at an acceptable point */
#define GRACE 8          /* iterations in which Newton's method may raise the error unchecked */
#define LOCAL_ERROR 1e-2 /* above this, a fall of the error says little about old factors */
#define QUICK 4          /* iterations; a longer solve checks its scales */
#define FAR 1e20

static int iterate(solver *s) {
    const control_problem *problem = s->problem;
    control_record *now = &s->now;
    double least = HUGE_VAL, last = 0;
    for (int idle = 0;; now->iterations++) {
        int status = problem->monitor ? problem->monitor(problem->host, now) : 0;
        int is_solved = meets(s, s->settings.tol);
        if (!status && now->iterations >= s->settings.max_iter) status = CONTROL_MAX_ITER;
        if (status) return is_solved ? CONTROL_SOLVED : status;
        if (is_solved || is_stuck(s)) {
            if (!leave_saddle(s)) {
                if (is_solved) return CONTROL_SOLVED;
                if (is_infeasible(s) && !stretch_time(s)) return CONTROL_INFEASIBLE;
                measure(s);
            }
            least = HUGE_VAL, last = 0;
        }
        if (now->cost < -FAR && now->feasibility < s->settings.acceptable_tol)
            return CONTROL_UNBOUNDED;

        double error = s->elastic_error;
        int is_acceptable = meets(s, s->settings.acceptable_tol);
        idle = error < PROGRESS * least || s->has_gained ? 0 : idle + 1;
        if (idle > (is_acceptable ? SHORT_PATIENCE : PATIENCE) || now->damping > LARGEST_SHIFT)
            return is_acceptable ? CONTROL_ACCEPTABLE : CONTROL_STALLED;
        int contracts = error <= s->settings.reuse * last && error < LOCAL_ERROR;
        int reuses = contracts && s->length == 1 && now->is_minimum;
        least = smaller(least, error), last = error;

        if (!reuses) renew_model(s);
        int is_long = now->iterations >= QUICK || s->goes_on;
        int rescales = is_long && !reuses && has_drifted(s);
        if (rescales) scale_variables(s), clear(s->price, ALL), s->credit = 0;
        int was_lost = now->iterations && !s->is_exact && !s->raises; /* caps far too low do that */
        set_caps(s, rescales || was_lost);
        if (!solve_qp(s)) return CONTROL_STALLED;
        int is_back = now->iterations >= GRACE && turns_back(s);
        if (!search(s, least)) evaluate(s), measure(s);
        int is_idle = now->iterations >= GRACE && s->elastic_error > PROGRESS * least;
        if (is_long) count_crawls(s);
        if (!reuses) adapt_damping(s, is_idle, is_back);
    }
}

static int solve_to_tolerance(solver *s) {
    copy(s->value, s->state, GIVEN);
    if (!evaluate_start(s)) return CONTROL_EVALUATION_ERROR;
    s->raises = s->escapes = s->stretches = s->crawls = 0, s->length = s->credit = 0;
    if (!s->goes_on) s->now.damping = 0;
    s->now.is_minimum = s->settings.is_linear_quadratic && s->now.is_minimum;
    clear(s->price, ALL);
    set_caps(s, 1), measure(s);
    return iterate(s);
}

/* The real-time iteration (Diehl, Bock and Schloeder 2005) linearises at the predicted state. */
static int prepare(solver *s) {
    if (!evaluate_start(s)) return 0;
    renew_model(s);
    if (has_drifted(s)) scale_variables(s);
    set_caps(s, 1), impose_sides(s);
    s->now.phase = CONTROL_PREPARED;
    return factor_convex(s);
}

static int can_prepare(const solver *s) {
    const control_settings *asked = &s->settings;
    return asked->real_time && !asked->is_linear_quadratic && s->now.phase == CONTROL_READY;
}

static int solve_one_qp(solver *s) {
    if (s->settings.is_linear_quadratic) { /* the problem is that QP */
        int status = solve_to_tolerance(s);
        return s->now.iterations = 1, status;
    }
    if (s->now.phase != CONTROL_PREPARED && !prepare(s)) return CONTROL_EVALUATION_ERROR;
    set_caps(s, 1);
    s->now.iterations = 1;
    clear(s->price, ALL);
    if (!solve_qp(s)) return CONTROL_EVALUATION_ERROR;
    if (!search(s, 0)) {
        if (!evaluate(s)) return CONTROL_EVALUATION_ERROR;
        measure(s);
    }
    adapt_damping(s, 0, 0);
    if (meets(s, s->settings.tol) && !leave_saddle(s)) return CONTROL_SOLVED;
    int is_broken = s->gave_way && s->now.violation > s->settings.feasibility_tol;
    return is_broken ? CONTROL_INFEASIBLE : CONTROL_MAX_ITER;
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
    int was_cut = now->status == CONTROL_MAX_TIME || now->status == CONTROL_MAX_ITER;
    s->goes_on = was_cut && now->phase >= CONTROL_READY;
    if (now->phase == CONTROL_GUESSED) complete_guess(s);
    now->status = s->settings.real_time ? solve_one_qp(s) : solve_to_tolerance(s);
    s->goes_on = 0;
    if (now->status == CONTROL_STALLED && was_warm) {
        now->phase = CONTROL_COLD;
        now->status = solve_to_tolerance(s);
    }
    if (now->status == CONTROL_STALLED && start_simulated(s))
        now->status = solve_to_tolerance(s);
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
        else if (can_prepare(s) && !prepare(s)) now->phase = CONTROL_COLD;
    }
    memcpy(memory, now, sizeof *now);
    return now->status;
}
