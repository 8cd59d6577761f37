/* The scales of the columns, which make the method independent of the plant's units. */

#define IDLE_SHARE 1e-2       /* of the cost's variation, for a variable that it does not see */
#define WIDEST_SPAN 1e5       /* times a variable's size; bounds further apart stand for none */
#define LEAST_CURVATURE 1e-20 /* of the largest */
#define FINE 1e4              /* a tolerance is absolute down to sizes of one over this */
#define DRIFT 1e3

/* A row's curvature is that of the cost along the row's gradient. */
static void scale_rows(solver *s) {
    double *inverse = s->scratch;
    for (int j = 0; j < ZP; j++) inverse[j] = j < NZ ? 1 / s->curvature[j] : 0;
    for (int r = 0; r < NC; r++) {
        double reach = 0, steepest = 0;
        for (int k = r < ROWS_AT(0) ? 0 : N; k <= N; k++) {
            const double *row = s->jacobian + (k * NC + r) * ZP;
            double *squares = s->scratch + ZP;
            for (int c = 0; c < ZP; c += WIDE) STORE(squares + c) = LOAD(row + c) * LOAD(row + c);
            reach = larger(dot(squares, inverse, ZP), reach);
            steepest = larger(dot(row, row, ZP), steepest);
        }
        int is_known = reach > 1e-200 && is_finite(reach);
        s->curvature[ZP + r] = is_known ? 1 / reach : s->curvature[0];
        s->unit[ZP + r] = is_known ? clamp(FINE * sqrt(steepest), 1 / FINE, 1) : 1;
    }
}

/* A variable's largest value, or the sum of its defects: a cold state does not yet move. */
static double size_of(const solver *s, int j) {
    double size = 0, travel = 0;
    for (int k = 0; k < N + (j < NX); k++) size = larger(size, fabs(VALUE(value, k, j)));
    for (int k = 0; k < N && j < NX; k++) travel += fabs(VALUE(value, k, DEFECTS + j));
    return larger(size, travel);
}

/* How far a variable may move, by its bounds or else by its size. Zero if neither tells. */
static double span_of(const solver *s, int j) {
    double size = size_of(s, j), width = 0;
    for (int k = 0; k <= N && (j < GIVEN || j >= NX); k++) { /* a final time moves by factors */
        double apart = BOUND(upper, k, j) - BOUND(lower, k, j);
        if (is_finite(apart)) width = larger(width, apart);
    }
    if (width > 0) return smaller(width, WIDEST_SPAN * larger(1, size));
    return size > 0 ? larger(1, size) : 0;
}

INLINE double or_one(double span) { return span > 0 ? span : 1; }
#define DIAGONAL(array, k, j) fabs(s->array[((k) * ZP + (j)) * ZP + (j)])

/* The cost's own curvature. Where it has none, the Lagrangian's or a slope stands in. */
static void scale_by_cost(solver *s, const double *spans) {
    double *h = s->curvature;
    clear(h, ZP);
    for (int k = 0; k <= N; k++)
        for (int j = 0; j < NZ; j++) {
            double own = DIAGONAL(cost_hessian, k, j), whole = DIAGONAL(hessian, k, j);
            double slope = fabs(s->cost_gradient[k * ZP + j]) / or_one(spans[j]);
            if (!(own > 0 && is_finite(own))) own = larger(is_finite(whole) ? whole : 0, slope);
            h[j] = larger(h[j], own);
        }
    for (int k = 0; k <= N; k++) /* a product, as of force and speed, is curved in both */
        for (int i = 0; i < NZ; i++)
            for (int j = 0; j < i; j++) {
                double mixed = fabs(s->cost_hessian[(k * ZP + i) * ZP + j]);
                if (!is_finite(mixed) || mixed * mixed <= 2 * h[i] * h[j]) continue;
                double ratio = or_one(spans[j]) / or_one(spans[i]);
                h[i] = larger(h[i], mixed * ratio), h[j] = larger(h[j], mixed / ratio);
            }
}

/* A variable has at least the curvature that it passes on to the states that it drives. */
static void scale_by_effect(solver *s, double largest) {
    double *h = s->curvature;
    for (int sweep = 0; sweep < 3; sweep++)
        for (int i = 0; i < NX; i++)
            for (int j = 0; j < NZ; j++) {
                double effect = s->dynamics[((N - 1) * NX + i) * ZP + j];
                if (i != j && is_finite(effect * effect))
                    h[j] = larger(h[j], smaller(effect * effect * h[i], 1e4 * largest));
            }
}

/* To move a state costs at least what the inputs cost that move it, at whichever stage. */
static void scale_by_reach(solver *s, double largest) {
    double *reach = s->scratch, *change = reach + ZP, *next = change + ZP;
    clear(reach, ZP);
    for (int j = NX; j < NZ; j++) {
        clear(change, ZP);
        change[j] = 1 / sqrt(s->curvature[j]);
        for (int k = N - 1; k >= 0; k--) {
            for (int i = 0; i < NX; i++) next[i] = dot(s->dynamics + (k * NX + i) * ZP, change, ZP);
            for (int i = 0; i < NX; i++) change[i] = next[i], reach[i] += next[i] * next[i];
            change[j] = 0;
        }
    }
    for (int i = 0; i < NX; i++)
        if (reach[i] >= 0)
            s->curvature[i] = larger(s->curvature[i], smaller(1 / reach[i], largest));
}

static void fill_in(double *h, int count, double largest) {
    for (int j = 0; j < count; j++)
        h[j] = h[j] > 0 ? larger(h[j], LEAST_CURVATURE * largest) : IDLE_SHARE * largest;
}

/* A variable in tiny units needs a finer tolerance. Its bounds or its curvature show that. */
static double unit_of(const solver *s, int j) {
    double bound = 0, dear = 1 / sqrt(s->curvature[j]);
    for (int k = j < NX; k < N + (j < NX); k++)
        bound = larger(bound, larger(fabs(BOUND(lower, k, j)), fabs(BOUND(upper, k, j))));
    double size = larger(size_of(s, j), bound > 0 ? smaller(bound, dear) : dear);
    return clamp(FINE * size, 1 / (FINE * FINE), 1);
}

/* A slope by a variable of this size is measured against at least this. */
INLINE double least_slope(const solver *s, int j, double size) {
    return smaller(s->now.gradient_floor, FINE * s->curvature[j] * larger(1, size));
}

static double own_share(const solver *s) {
    double share = 0;
    for (int j = 0; j < NZ; j++) {
        double own = 0;
        for (int k = 0; k <= N; k++) own = larger(DIAGONAL(cost_hessian, k, j), own);
        share = larger(own / s->curvature[j], share);
    }
    return share;
}

/* Whether the cost's curvature has left the scales far behind, as that of a logarithm can. */
static int has_drifted(const solver *s) {
    double share = own_share(s);
    return share > DRIFT * s->now.own_share || DRIFT * share < s->now.own_share;
}

static void scale_variables(solver *s) {
    double *h = s->curvature, *spans = s->scratch, largest = 0, variation = 0;
    for (int j = 0; j < NZ; j++) spans[j] = span_of(s, j);
    scale_by_cost(s, spans);
    for (int j = 0; j < NZ; j++) {
        largest = larger(largest, h[j]);
        variation = larger(variation, h[j] * or_one(spans[j] * spans[j]));
    }
    if (!(largest > 1e-100)) largest = variation = 1;
    scale_by_effect(s, largest);
    for (int j = 0; j < NZ; j++)
        if (h[j] == 0 && spans[j] > 0) h[j] = IDLE_SHARE * variation / (spans[j] * spans[j]);
    scale_by_effect(s, largest);
    fill_in(h + NX, NU, largest), scale_by_reach(s, largest), fill_in(h, NX, largest);
    s->now.gradient_floor = smaller(1, FINE * largest), s->now.own_share = own_share(s);
    for (int j = 0; j < NZ; j++)
        s->unit[j] = unit_of(s, j), s->slope_unit[j] = least_slope(s, j, span_of(s, j));
    s->now.stale = N;
    scale_rows(s);
}
