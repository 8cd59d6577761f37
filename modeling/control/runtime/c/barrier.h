/* The QP by Mehrotra's predictor-corrector method, on the same recursion (Rao, Wright and Rawlings
 * 1998). Its count of iterations hardly depends on how many bounds change.
 *
 * Each finite bound is a side h <= slack, with gap = slack - h. The multiplier y belongs to the
 * gap, and room = cap + m slack - y to the slack. A hard bound has a slack too, so there always is
 * a solution. Each solve gives the whole step anew, so that only the sides are iterated.
 */

#define MOST_BARRIER_ITERATIONS 50
#define FIRST_PRODUCT 0.03     /* of gap and multiplier, as a share of one stage's energy */
#define BARRIER_REDUCTION 1e-6 /* enough to tell the active set, which does the rest */
#define TO_BOUNDARY 0.995
#define SHORT_STEP 0.1         /* a shorter predictor says little of the second order */
#define JAMMED_STEP 0.15
#define MOST_JAMS 3

/* A loop over the sides, whose arrays do not overlap. */
#if defined(__GNUC__) && !defined(__clang__)
#define EACH_SIDE(i) _Pragma("GCC ivdep") for (int i = 0; i < b.count; i++)
#else
#define EACH_SIDE(i) for (int i = 0; i < b.count; i++)
#endif

typedef struct {
    int count;
    double *restrict place; /* the stage and the column, as an index of `lower` */
    double *restrict sign, *restrict start, *restrict cap, *restrict quadratic, *restrict give;
    double *restrict gap, *restrict y, *restrict slack, *restrict room;
    double *restrict d_gap, *restrict d_y, *restrict d_slack, *restrict d_room;
    double *restrict weight, *restrict offset, *restrict inverse;
} sides;

/* An equation that never gives way has no interior. It keeps its penalty. */
INLINE int is_pinned(const solver *s, int k, int j) {
    return BOUND(lower, k, j) == BOUND(upper, k, j) && is_input(s, j);
}

/* Begin near the current point, with every product at `target` or above. */
static sides list_sides(solver *s, double target, int is_far) {
    double *a = s->barrier;
    const int n = SIDES;
    sides b = {0, a, a + n, a + 2 * n, a + 3 * n, a + 4 * n, a + 5 * n, a + 6 * n, a + 7 * n,
               a + 8 * n, a + 9 * n, a + 10 * n, a + 11 * n, a + 12 * n, a + 13 * n, a + 14 * n,
               a + 15 * n, a + 16 * n};
    EACH_LIMIT(k, j) {
        double near = sqrt(target / s->curvature[j]), cap = s->cap[j], m = s->quadratic[j];
        BOUND(side, k, j) = is_pinned(s, k, j) ? HELD : FREE;
        for (int sign = -1; sign <= 1 && !is_pinned(s, k, j); sign += 2) {
            double bound = sign > 0 ? BOUND(upper, k, j) : BOUND(lower, k, j);
            if (!is_finite(bound) || cap + m == 0) continue;
            int i = b.count++;
            double h = sign * (VALUE(value, k, j) - bound), y = sign * VALUE(dual, k, j);
            b.place[i] = k * DEFECTS + j, b.sign[i] = sign, b.start[i] = h;
            b.cap[i] = cap, b.quadratic[i] = m, b.give[i] = 1 / stiffness(s, j);
            b.gap[i] = larger(-h, near), b.y[i] = larger(y, target / b.gap[i]);
            b.room[i] = larger(cap - b.y[i], target / near);
            b.slack[i] = target / b.room[i];
            if (y > 0.5 * cap) b.slack[i] = larger(b.slack[i], h);
            if (is_far && is_hard(s, j) && !is_input(s, j)) { /* on the central path */
                double r = fabs(h) * cap / (2 * target), least = 1 + 1 / (r + sqrt(1 + r * r));
                b.gap[i] = least * target / cap + larger(0, -h), b.y[i] = target / b.gap[i];
                b.slack[i] = least * target / cap + larger(0, h), b.room[i] = target / b.slack[i];
            }
        }
    }
    for (int i = b.count; i < PADDED(b.count); i++) /* sums take whole vectors */
        for (int array = 0; array < SIDE_ARRAYS; array++) a[array * n + i] = 0;
    return b;
}

/* Solve for the products in d_gap and d_slack. Returns the longest step that stays inside. */
static double barrier_direction(solver *s, const sides *list) {
    const sides b = *list;
    double steepest[4] = {0};
    EACH_SIDE(i) { /* the new gap and slack for y = 0 */
        b.d_gap[i] = b.gap[i] + b.d_gap[i] / b.y[i];
        b.d_slack[i] = (b.d_slack[i] + b.slack[i] * (b.room[i] - b.cap[i])) * b.inverse[i];
        b.offset[i] = b.weight[i] * (b.start[i] + b.d_gap[i] - b.d_slack[i] + b.give[i] * b.y[i]);
    }
    EACH_LIMIT(k, j) if (BOUND(side, k, j) == FREE) BOUND(force, k, j) = -VALUE(dual, k, j);
    for (int i = 0; i < b.count; i++) s->force[(int)b.place[i]] += b.sign[i] * b.offset[i];
    solve(s);
    for (int i = 0; i < b.count; i++) {
        int place = (int)b.place[i];
        b.d_y[i] = s->step[place + place / DEFECTS * XP];
    }
    EACH_SIDE(i) {
        double y = b.offset[i] + b.weight[i] * b.sign[i] * b.d_y[i];
        double slack = b.d_slack[i] + b.slack[i] * b.inverse[i] * y;
        b.d_y[i] = y - b.y[i];
        b.d_gap[i] -= b.gap[i] + b.gap[i] / b.y[i] * y;
        b.d_slack[i] = slack - b.slack[i];
        b.d_room[i] = b.cap[i] - b.room[i] + b.quadratic[i] * slack - y;
        b.offset[i] = smaller(smaller(b.d_y[i] / b.y[i], b.d_gap[i] / b.gap[i]),
                              smaller(b.d_slack[i] / b.slack[i], b.d_room[i] / b.room[i]));
    }
    for (int i = 0; i < b.count; i += 4)
        for (int l = 0; l < 4; l++) steepest[l] = smaller(b.offset[i + l], steepest[l]);
    double least = smaller(smaller(steepest[0], steepest[1]), smaller(steepest[2], steepest[3]));
    return -1 / smaller(least, -1e-3);
}

INLINE wide moved(const double *v, const double *change, double length, int i) {
    return LOAD(v + i) + length * LOAD(change + i);
}

static double mean_product(const sides *b, double length) {
    wide sums = splat(0);
    double sum = 0;
    for (int i = 0; i < b->count; i += WIDE)
        sums += moved(b->gap, b->d_gap, length, i) * moved(b->y, b->d_y, length, i) +
                moved(b->slack, b->d_slack, length, i) * moved(b->room, b->d_room, length, i);
    for (int l = 0; l < WIDE; l++) sum += LANE(sums, l);
    return sum / (2 * b->count);
}

static int factor_barrier(solver *s, const sides *list) {
    const sides b = *list;
    EACH_SIDE(i) {
        b.inverse[i] = 1 / (b.room[i] + b.quadratic[i] * b.slack[i]);
        b.weight[i] = b.y[i] / (b.gap[i] + b.y[i] * (b.slack[i] * b.inverse[i] + b.give[i]));
    }
    for (int i = 0; i < b.count; i++) s->weight[(int)b.place[i]] = 0;
    for (int i = 0; i < b.count; i++) s->weight[(int)b.place[i]] += b.weight[i];
    s->now.stale = N;
    return factor_convex(s);
}

/* A bound is active if its gap shrinks faster than its multiplier. */
static void read_sides(solver *s, const sides *b) {
    EACH_LIMIT(k, j) {
        double held = BOUND(force, k, j) + BOUND(weight, k, j) * VALUE(step, k, j);
        VALUE(dual_step, k, j) = BOUND(side, k, j) == FREE ? -VALUE(dual, k, j) : held;
    }
    for (int i = 0; i < b->count; i++) {
        int k = (int)b->place[i] / DEFECTS, j = (int)b->place[i] % DEFECTS;
        if (b->d_gap[i] * b->y[i] >= b->d_y[i] * b->gap[i]) continue;
        int gives_way = b->cap[i] == 0 || b->d_room[i] * b->slack[i] < b->d_slack[i] * b->room[i];
        double y = larger(0, b->y[i] + b->d_y[i]);
        if (b->quadratic[i] == 0) y = gives_way ? b->cap[i] : smaller(y, b->cap[i]);
        VALUE(dual_step, k, j) += b->sign[i] * y;
        if (fabs(BOUND(side, k, j)) < GIVEN_WAY)
            BOUND(side, k, j) = b->sign[i] * (gives_way ? GIVEN_WAY : HELD);
    }
}

/* The start is first near the last solution. If bounds have to give way, their multipliers lie far
 * from there, and the steps jam. Then it starts again, with products of the size of the caps. */
static int solve_by_barrier(solver *s) {
    double usual = FIRST_PRODUCT * s->now.energy / N, far = CAP * raised_energy(s) / N;
    double first = smaller(s->surprise, usual) + 1e-100, last = BARRIER_REDUCTION * first, left = 1;
    if (s->barriers++) last = clamp(1e-4 * s->expected / N, 1e-6 * last, last);
    int is_far = s->gave_way;
    if (s->raises) last *= CAP_RAISE;
    sides b = list_sides(s, is_far ? far : first, is_far);
    impose_sides(s);
    clear(b.d_gap, 4 * SIDES);
    for (int iteration = 1, jams = 0;; iteration++) {
        double mean = mean_product(&b, 0);
        s->now.barrier_iterations++;
        if (!factor_barrier(s, &b)) return 0;
        clear(b.d_gap, b.count), clear(b.d_slack, b.count);
        double length = smaller(1, barrier_direction(s, &b));
        double share = smaller(1, mean_product(&b, length) / mean);
        double target = share * share * share * mean;
        double trust = length < SHORT_STEP ? length : 1;
        EACH_SIDE(i) {
            b.d_gap[i] = target - trust * b.d_gap[i] * b.d_y[i];
            b.d_slack[i] = target - trust * b.d_slack[i] * b.d_room[i];
        }
        length = smaller(1, TO_BOUNDARY * barrier_direction(s, &b));
        left *= 1 - length, mean = mean_product(&b, length);
        s->is_exact = mean <= last && left <= 1e-4;
        if (s->is_exact || iteration == MOST_BARRIER_ITERATIONS || !is_finite(mean)) break;
        if (!is_far && length < JAMMED_STEP && ++jams == MOST_JAMS) {
            b = list_sides(s, far, is_far = 1), left = 1;
            continue;
        }
        EACH_SIDE(i) {
            b.gap[i] += length * b.d_gap[i], b.y[i] += length * b.d_y[i];
            b.slack[i] += length * b.d_slack[i], b.room[i] += length * b.d_room[i];
        }
    }
    read_sides(s, &b);
    return 1;
}
