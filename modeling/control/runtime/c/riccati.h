/* The Riccati recursion. It finds the step d that meets the linearised dynamics and minimises
 *
 *     gradient'd + d'Hd / 2 + sum over the columns of (force * t + weight * t^2 / 2),
 *
 * where t is the change of a column's value. Both QP methods differ only in force and weight.
 */

/* The Hessian P of the cost-to-go. Stages lie in reverse order, so that the whole matrix of one
 * has room while it is factored. */
#define TO_GO(k) (s->to_go + (N - (k)) * NX * ZP)
#define PIVOT(k, j) ((k) * NU + (j) - GIVEN)

INLINE void set_weight(solver *s, int k, int j, double weight) {
    if (BOUND(weight, k, j) != weight && k > s->now.stale) s->now.stale = k;
    BOUND(weight, k, j) = weight;
}

/* m = H + weights + F'PF, in the lower triangle. */
INLINE void assemble(solver *s, int k, double *m) {
    const double *h = (s->now.uses_cost_hessian ? s->cost_hessian : s->hessian) + k * ZP * ZP;
    const double *weight = s->weight + k * DEFECTS;
    if (k < N) {
        const double *f = s->dynamics + k * NX * ZP;
        multiply(s->scratch, NULL, TO_GO(k + 1), f, XP, NX, ZP);
        multiply(m, h, f, s->scratch, ZP, NX, ZP);
    } else {
        copy(m, h, ZP * ZP);
    }
    for (int j = 0; j < NZ; j++) m[j * ZP + j] += weight[j] + s->now.shift * s->curvature[j];
    for (int r = 0; r < ROWS_AT(k); r++) {
        const double *row = s->jacobian + (k * NC + r) * ZP;
        if (weight[ZP + r] == 0) continue;
        for (int c = 0; c < ZP; c += WIDE) STORE(s->scratch + c) = weight[ZP + r] * LOAD(row + c);
        multiply(m, m, row, s->scratch, ZP, 1, ZP);
    }
}

/* Minimise over the variables from `first` on, the last one first. That leaves P in m. */
INLINE int eliminate(solver *s, int k, int first, double *m) {
    for (int j = NZ - 1; j >= first; j--) {
        double pivot = m[j * ZP + j], inverse = -1 / pivot;
        double *row = s->scratch + (j - first) * ZP, *gain = s->gains + PIVOT(k, j) * ZP;
        double least = 1e-14 * s->curvature[j];
        if (!(pivot > least && pivot <= DBL_MAX))
            return s->bad_pivot = j, s->is_flat = fabs(pivot) <= least, 0;
        for (int c = 0; c < ZP; c += WIDE) {
            wide part = c < j ? LOAD(m + j * ZP + c) : splat(0);
            for (int l = 0; l < WIDE; l++)
                if (c + l >= j) LANE(part, l) = 0;
            STORE(row + c) = part, STORE(gain + c) = inverse * part;
        }
        s->pivots[PIVOT(k, j)] = inverse;
        for (int i = first; i < j; i++)
            add_row(m + i * ZP, m + i * ZP, gain[i], row, PADDED(i + 1));
    }
    if (k) multiply(m, m, s->gains + PIVOT(k, NX) * ZP, s->scratch, XP, NU, ZP);
    return 1;
}

/* Bring the factors up to date. Fails at the stage `stale` if the step has no minimum. */
static int factor(solver *s) {
    s->now.factorisations += s->now.stale >= 0;
    for (int k = s->now.stale; k >= 0; k = --s->now.stale) {
        double *m = TO_GO(k);
        assemble(s, k, m);
        if (k < N && !(k ? eliminate(s, k, NX, m) : eliminate(s, 0, GIVEN, m))) return 0;
        for (int i = 1; i < NX; i++)
            for (int j = 0; j < i; j++) m[j * ZP + i] = m[i * ZP + j];
    }
    return 1;
}

/* Leaves in `slope` the gradient of the cost-to-go, followed by the inputs' step for dx = 0. */
static void sweep_back(solver *s) {
    for (int k = N; k >= 0; k--) {
        double *g = s->slope + k * ZP, *pull = s->scratch;
        const double *force = s->force + k * DEFECTS;
        add_row(g, s->gradient + k * ZP, 1, force, ZP);
        if (NC) add_rows(g, g, force + ZP, s->jacobian + k * NC * ZP, ROWS_AT(k), ZP, ZP);
        if (k == N) continue;
        add_rows(pull, g + ZP, &VALUE(value, k, DEFECTS), TO_GO(k + 1), NX, ZP, XP);
        add_rows(g, g, pull, s->dynamics + k * NX * ZP, NX, ZP, ZP);
        for (int j = NZ - 1; j >= FIRST_FREE(k); j--)
            add_row(g, g, g[j], s->gains + PIVOT(k, j) * ZP, ZP);
    }
}

/* The step of the stages from `first` on, given that of its state. */
static void sweep_forward(solver *s, int first, double share_of_defects) {
    for (int k = first; k <= N; k++) {
        double *d = s->step + k * NV;
        const double *f = s->dynamics + k * NX * ZP;
        for (int j = FIRST_FREE(k); j < NZ && k < N; j++) {
            double alone = s->pivots[PIVOT(k, j)] * s->slope[k * ZP + j];
            d[j] = 0;
            d[j] = alone + dot(s->gains + PIVOT(k, j) * ZP, d, ZP);
        }
        for (int r = 0; r < ROWS_AT(k); r++)
            d[ZP + r] = dot(s->jacobian + (k * NC + r) * ZP, d, ZP);
        if (k == N) break;
        for (int i = 0; i < NX; i++)
            d[NV + i] = share_of_defects * VALUE(value, k, DEFECTS + i) + dot(f + i * ZP, d, ZP);
    }
}

static void solve(solver *s) {
    sweep_back(s);
    clear(s->step, ALL); /* what a failed solve left must not spread */
    for (int i = 0; i < GIVEN; i++) s->step[i] = s->state[i] - s->value[i];
    sweep_forward(s, 0, 1);
}

/* The change of the dynamics' multipliers that belongs to the last solve. */
static void find_costates(solver *s) {
    for (int k = 0; k < N; k++) {
        double *change = &VALUE(dual_step, k, DEFECTS);
        add_rows(change, s->slope + (k + 1) * ZP, s->step + (k + 1) * NV, TO_GO(k + 1), NX, ZP, XP);
        for (int i = NX; i < XP; i++) change[i] = 0;
    }
}

/* After `factor` has failed: a step that keeps the active bounds, and along which H is negative. */
static void find_negative_curvature(solver *s) {
    int k = s->now.stale;
    clear(s->step, ALL), clear(s->slope, (N + 1) * ZP);
    for (int j = FIRST_FREE(k); j <= s->bad_pivot; j++) {
        clear(s->gains + PIVOT(k, j) * ZP, ZP);
        s->pivots[PIVOT(k, j)] = 1;
    }
    s->slope[k * ZP + s->bad_pivot] = 1;
    sweep_forward(s, k, 0);
}
