/* What a host tells the solver, and what it is told.
 *
 * The solver minimises the sum of the costs f_k(z_k) over the stages k = 0, ..., N. In z = (x, u),
 * x is the state and u the input, and x_{k+1} = F_k(z_k). The variables and further rows c_k(z_k)
 * have bounds. Each is hard, or its violation v costs w v + m v^2 / 2.
 */
#ifndef CONTROL_PROBLEM_H
#define CONTROL_PROBLEM_H

enum { CONTROL_RESET, CONTROL_PREPARE, CONTROL_STEP };
enum {
    CONTROL_SOLVED, CONTROL_ACCEPTABLE, CONTROL_INFEASIBLE, CONTROL_UNBOUNDED, CONTROL_MAX_ITER,
    CONTROL_MAX_TIME, CONTROL_STALLED, CONTROL_EVALUATION_ERROR, CONTROL_INTERRUPTED
};
/* Between steps. GUESSED: the host has written the variables, or NaN. READY: they are shifted. */
enum { CONTROL_COLD, CONTROL_GUESSED, CONTROL_FINISHED, CONTROL_READY, CONTROL_PREPARED };
/* The plant's functions. Each works on all stages, from the solver's memory and into it. */
enum { CONTROL_CONSTANTS, CONTROL_EQUATIONS, CONTROL_RESIDUALS, CONTROL_DERIVATIVES };

typedef struct {
    int horizon, states, inputs, parameters;
    int given;              /* the leading states, whose first value is known */
    int hidden;             /* the unknowns of an implicit step */
    int rows, running_rows; /* only the last stage has the rows after the running ones */
    int limits;             /* variables and rows that may have bounds */
} control_sizes;

/* The outcome of a step, and the numbers that the next one needs. */
typedef struct {
    int status, iterations, evaluations, linearisations, factorisations, barrier_iterations;
    double cost, stationarity, feasibility, complementarity;
    double violation; /* the largest, in its row's own units */
    int phase;
    int stale;      /* the last stage whose factors are out of date, or -1 */
    int is_minimum; /* whether the last QP was convex with the exact Hessian */
    int uses_cost_hessian;
    double shift, damping, energy, gradient_floor, own_share;
} control_record;

typedef struct {
    int is_linear_quadratic, real_time, max_iter;
    int own_parameters;        /* the leading ones, which the user sets */
    int shifted_stages;        /* the leading ones, which last alike */
    int rate_row, last_input;  /* the columns of u less the last input, or -1, and of that one */
    double tol, acceptable_tol, feasibility_tol;
    double reuse;              /* factors serve while each step cuts the error to this share */
} control_settings;

typedef struct {
    control_sizes sizes;
    control_settings settings;
    void *host;
    void (*evaluate)(void *host, double *memory, int function);
    /* Called before each iteration, unless it is null. Any answer but 0 is the step's status. */
    int (*monitor)(void *host, const control_record *record);
} control_problem;

#endif
