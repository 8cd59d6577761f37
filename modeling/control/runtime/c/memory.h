/* All that the solver keeps lies in one array of numbers, which holds no pointer. */

/* Sizes that are known at compile time let the compiler unroll the small products. */
#ifndef CONTROL_SIZE
#define CONTROL_SIZE(name) (s->sizes.name)
#endif
#define N CONTROL_SIZE(horizon)
#define NX CONTROL_SIZE(states)
#define NU CONTROL_SIZE(inputs)
#define NP CONTROL_SIZE(parameters)
#define NC CONTROL_SIZE(rows)
#define NH CONTROL_SIZE(hidden)
#define GIVEN CONTROL_SIZE(given)
#define LIMITS CONTROL_SIZE(limits)
#define NZ (NX + NU)
#define XP PADDED(NX)
#define ZP PADDED(NZ)
#define HP PADDED(NH)
#define IMPLICIT (NH ? N : 0)
#define ROWS_AT(k) ((k) < N ? CONTROL_SIZE(running_rows) : NC)
#define FIRST_FREE(k) ((k) ? NX : GIVEN)

/* The columns of a stage are z, from ZP on the rows c, and from DEFECTS on F(z) - the next x. */
#define DEFECTS (ZP + PADDED(NC))
#define NV (DEFECTS + XP)
#define ALL ((N + 1) * NV)
#define SIDE_ARRAYS 17
#define SIDES PADDED(2 * (N + 1) * LIMITS)

/* Name, rows and width. The host fills those from `state` to `quadratic`. */
#define CONTROL_ARRAYS(ARRAY)                                                                      \
    ARRAY(record, 1, 32)               /* a control_record */                                      \
    ARRAY(input, 1, NU)                /* the answer */                                            \
    ARRAY(value, N + 1, NV)                                                                        \
    ARRAY(dual, N + 1, NV)             /* the multiplier of each value */                          \
    ARRAY(hidden, N, HP)                                                                           \
    ARRAY(gradient, N + 1, ZP)         /* of the Lagrangian */                                     \
    ARRAY(state, 1, NX)                                                                            \
    ARRAY(guess, N + 1, NZ)            /* NaN for a state that begins as the first */              \
    ARRAY(parameters, N + 1, NP)                                                                   \
    ARRAY(lower, N + 1, DEFECTS)                                                                   \
    ARRAY(upper, N + 1, DEFECTS)                                                                   \
    ARRAY(limited, 1, LIMITS)          /* the columns that may have bounds */                      \
    ARRAY(linear, 1, DEFECTS)          /* w, which is infinite for a hard bound */                 \
    ARRAY(quadratic, 1, DEFECTS)       /* m */                                                     \
    ARRAY(costs, N + 1, 1)                                                                         \
    ARRAY(cost_gradient, N + 1, ZP)                                                                \
    ARRAY(dynamics, N, NX * ZP)        /* the Jacobian of F */                                     \
    ARRAY(jacobian, N + 1, NC * ZP)                                                                \
    ARRAY(hessian, N + 1, ZP * ZP)     /* of the Lagrangian; the lower triangle */                 \
    ARRAY(cost_hessian, N + 1, ZP * ZP)                                                            \
    ARRAY(curvature, 1, DEFECTS)       /* the cost's usual second derivative along a column */     \
    ARRAY(unit, 1, DEFECTS)            /* a violation is measured against at least this */         \
    ARRAY(slope_unit, 1, ZP)           /* and an entry of the gradient against this */             \
    ARRAY(cap, 1, DEFECTS)             /* the multiplier at which a bound gives way */             \
    ARRAY(side, N + 1, DEFECTS)        /* the active set */                                        \
    ARRAY(weight, N + 1, DEFECTS)                                                                  \
    ARRAY(force, N + 1, DEFECTS)                                                                   \
    ARRAY(to_go, (N + 1) * NX + ZP, ZP)                                                            \
    ARRAY(gains, N * NU + NX - GIVEN, ZP)                                                          \
    ARRAY(pivots, 1, N * NU + NX - GIVEN)                                                          \
    ARRAY(slope, N + 1, ZP)                                                                        \
    ARRAY(scratch, ZP, ZP)                                                                         \
    ARRAY(step, N + 1, NV)                                                                         \
    ARRAY(dual_step, N + 1, NV)                                                                    \
    ARRAY(bend, N + 1, NV)             /* the second-order correction of the step */               \
    ARRAY(base, N + 1, NV)             /* the values where a search began */                       \
    ARRAY(price, N + 1, NV)            /* of a violation, in the merit function */                 \
    ARRAY(residual, N, HP)             /* G */                                                     \
    ARRAY(magnitude, N, HP)            /* of what each unknown stands for */                       \
    ARRAY(by_hidden, N, NH * HP)       /* G_w */                                                   \
    ARRAY(minus_by_z, N, NH * ZP)      /* -G_z */                                                  \
    ARRAY(inverse, N, NH * HP)                                                                     \
    ARRAY(sensitivity, N, NH * ZP)                                                                 \
    ARRAY(hidden_gradient, N, HP)      /* of the Lagrangian */                                     \
    ARRAY(hidden_dual, N, HP)                                                                      \
    ARRAY(hidden_step, N, HP)                                                                      \
    ARRAY(anchor, IMPLICIT, ZP)        /* the z that the unknowns belong to */                     \
    ARRAY(stride, IMPLICIT, 1)                                                                     \
    ARRAY(last_size, IMPLICIT, 1)                                                                  \
    ARRAY(exchanges, 1, NH)                                                                        \
    ARRAY(column, 1, HP)                                                                           \
    ARRAY(barrier, SIDE_ARRAYS, SIDES)

#define AS_POINTER(name, rows, width) double *name;
typedef struct {
    control_sizes sizes;
    control_settings settings;
    const control_problem *problem;
    control_record now;
    CONTROL_ARRAYS(AS_POINTER)
    double error;         /* of the optimality conditions */
    double elastic_error; /* the same, where a hard bound may give way at its cap */
    double surprise;      /* how far off the first active set was, in units of the cost */
    double expected;      /* the fall of the merit that the last QP promised */
    double gain;          /* and the fall that the last step brought */
    double credit;        /* by how much the merit may rise */
    double length;        /* of the last step */
    int goes_on;          /* from a step that was cut short, with its damping and no new credit */
    int crawls;           /* the iterations that a shift has held back */
    int is_flat;          /* whether the pivot that failed last was zero, and not negative */
    int is_bent;          /* whether it followed `bend` */
    int has_gained;       /* whether its gain was more than a trace */
    int is_exact;         /* whether the last QP was solved to the end */
    int gave_way;         /* whether a hard bound is violated, with its multiplier at the cap */
    int is_fresh;         /* whether the derivatives belong to the current point */
    int bad_pivot, raises, escapes, stretches, barriers;
} solver;

#define CARVE(name, rows, width) s->name = memory, memory += PADDED((rows) * (width));
INLINE void attach(solver *s, const control_problem *problem, double *memory) {
    memset(s, 0, sizeof *s);
    s->problem = problem, s->sizes = problem->sizes, s->settings = problem->settings;
    CONTROL_ARRAYS(CARVE)
    memcpy(&s->now, s->record, sizeof s->now);
}

/* A loop over the columns j that may have bounds, in the stages k. */
#define EACH_LIMIT(k, j)                                                                           \
    for (int k = 0; k <= N; k++)                                                                   \
        for (int n_ = 0, j; n_ < LIMITS && (j = (int)s->limited[n_], 1); n_++)
#define VALUE(array, k, j) s->array[(k) * NV + (j)]
#define BOUND(array, k, j) s->array[(k) * DEFECTS + (j)]

INLINE int is_hard(const solver *s, int j) { return s->linear[j] > DBL_MAX; }
/* An input, or a state whose first value is free. Its bounds never give way. */
INLINE int is_input(const solver *s, int j) { return j >= s->sizes.given && j < NZ; }

/* The distance of v from the bounds of this column. */
INLINE double excess(const solver *s, int k, int j, double v) {
    return larger(0, larger(BOUND(lower, k, j) - v, v - BOUND(upper, k, j)));
}
