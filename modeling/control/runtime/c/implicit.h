/* An implicit step has unknowns w, which the equations G(z, w) = 0 determine stage by stage.
 *
 * They are solved at every evaluation, so the solver sees an explicit plant. Its derivatives follow
 * from the sensitivity dw/dz = -inv(G_w) G_z. Newton's method is damped by Deuflhard's test.
 */

#define MOST_NEWTON_STEPS 100
#define NEWTON_TOL 1e-11   /* the sensitivity belongs to the point before the last correction */
#define NEWTON_NOISE 1e-8  /* below this, a correction that no longer shrinks is round-off */
#define SHORTEST_NEWTON_STEP 1e-8

#define OF_STAGE(array, width) (s->array + k * (width))

INLINE void swap(double *a, double *b, int count, int stride) {
    for (int i = 0; i < count * stride; i += stride) {
        double kept = a[i];
        a[i] = b[i], b[i] = kept;
    }
}

/* In place, by Gauss-Jordan elimination with row exchanges. Returns whether there is an inverse. */
static int invert(solver *s, double *m) {
    for (int j = 0; j < NH; j++) {
        double *row = m + j * HP;
        int best = j;
        for (int i = j + 1; i < NH; i++)
            if (fabs(m[i * HP + j]) > fabs(m[best * HP + j])) best = i;
        if (best != j) swap(row, m + best * HP, NH, 1);
        s->exchanges[j] = best;
        double inverse = 1 / row[j];
        if (!is_finite(inverse)) return 0;
        /* A column of the identity takes the place of the one that is eliminated. */
        for (int i = 0; i < NH; i++) s->column[i] = -inverse * m[i * HP + j], m[i * HP + j] = 0;
        row[j] = 1;
        for (int i = 0; i < NH; i++)
            if (i != j && s->column[i] != 0) add_row(m + i * HP, m + i * HP, s->column[i], row, HP);
        for (int c = 0; c < HP; c += WIDE) STORE(row + c) = inverse * LOAD(row + c);
    }
    for (int j = NH - 1; j >= 0; j--)
        if (s->exchanges[j] != j) swap(m + j, m + (int)s->exchanges[j], NH, HP);
    return 1;
}

/* The largest entry relative to its unknown as that is now, or NaN. */
INLINE double relative_size(const solver *s, int k, const double *v) {
    double size = 0, zero = 0;
    for (int i = 0; i < NH; i++)
        size = larger(size, fabs(v[i]) / OF_STAGE(magnitude, HP)[i]), zero += 0 * v[i];
    return size + zero;
}

/* out = inv(G_w) G. Returns its relative size. */
static double correction(solver *s, int k, double *out) {
    for (int i = 0; i < NH; i++)
        out[i] = dot(OF_STAGE(inverse, NH * HP) + i * HP, OF_STAGE(residual, HP), HP);
    return relative_size(s, k, out);
}

static void find_sensitivity(solver *s, int k) {
    clear(s->scratch, ZP);
    for (int i = 0; i < NH; i++)
        add_rows(OF_STAGE(sensitivity, NH * ZP) + i * ZP, s->scratch,
                 OF_STAGE(inverse, NH * HP) + i * HP, OF_STAGE(minus_by_z, NH * ZP), NH, ZP, ZP);
}

/* Judge the last step of one stage, and shorten it or take the next. Returns 0 for a failure.
 * `stride` is the length of that step: zero before the first, and negative when solved. */
static int newton_step(solver *s, int k) {
    double *w = OF_STAGE(hidden, HP), *step = OF_STAGE(hidden_step, HP);
    double before = s->stride[k] ? s->last_size[k] : HUGE_VAL;
    /* Both in one norm: relative to an unknown that heads for zero, every correction grows. */
    int is_judged = s->stride[k] && before > NEWTON_NOISE;
    if (is_judged && !(correction(s, k, s->column) < relative_size(s, k, step))) {
        s->stride[k] /= 2;
        add_row(w, w, s->stride[k], step, HP);
        return s->stride[k] > SHORTEST_NEWTON_STEP;
    }
    copy(OF_STAGE(inverse, NH * HP), OF_STAGE(by_hidden, NH * HP), NH * HP);
    if (!invert(s, OF_STAGE(inverse, NH * HP))) return 0;
    double size = s->last_size[k] = correction(s, k, step);
    add_row(w, w, -1, step, HP);
    int is_solved = size <= NEWTON_TOL || (size <= NEWTON_NOISE && size > 0.5 * before);
    if (is_solved) find_sensitivity(s, k);
    s->stride[k] = is_solved ? -1 : 1;
    return is_finite(size);
}

static int newton(solver *s) {
    for (int count = 0; count < MOST_NEWTON_STEPS; count++) {
        int open = 0;
        s->problem->evaluate(s->problem->host, s->record, CONTROL_EQUATIONS);
        for (int k = 0; k < N; k++) {
            if (s->stride[k] >= 0 && !newton_step(s, k)) return 0;
            open += s->stride[k] >= 0;
        }
        if (!open) return 1;
    }
    return 0;
}

static void forget_hidden(solver *s, int k) {
    clear(OF_STAGE(hidden, HP), HP), clear(OF_STAGE(sensitivity, NH * ZP), NH * ZP);
    s->stride[k] = 0;
}

/* Begin at the tangent's prediction, and failing that at the guess. Returns whether one serves. */
static int solve_equations(solver *s) {
    for (int k = 0; k < N; k++) {
        add_row(s->scratch, s->value + k * NV, -1, OF_STAGE(anchor, ZP), ZP);
        for (int i = 0; i < NH; i++)
            OF_STAGE(hidden, HP)[i] += dot(OF_STAGE(sensitivity, NH * ZP) + i * ZP, s->scratch, ZP);
        copy(OF_STAGE(anchor, ZP), s->value + k * NV, ZP);
        s->stride[k] = 0;
    }
    for (int attempt = 0; attempt < 2; attempt++) {
        if (newton(s)) return 1;
        for (int k = 0; k < N; k++)
            if (s->stride[k] >= 0) forget_hidden(s, k);
    }
    return 0;
}

/* inv(G_w)' L_w, which is minus the multiplier of the equations. */
static void find_hidden_duals(solver *s) {
    clear(s->column, HP);
    for (int k = 0; k < N; k++)
        add_rows(OF_STAGE(hidden_dual, HP), s->column, OF_STAGE(hidden_gradient, HP),
                 OF_STAGE(inverse, NH * HP), NH, HP, HP);
}
