/* Make the QP convex where the exact Hessian does not. */

#define FIRST_SHIFT P(1, 1e-4)
#define LARGEST_SHIFT 1e12

static void use_hessian(solver *s, int of_cost_alone, double shift) {
    if (s->now.uses_cost_hessian != of_cost_alone || s->now.shift != shift) s->now.stale = N;
    s->now.uses_cost_hessian = of_cost_alone, s->now.shift = shift;
}

/* Factor, with the least change of the Hessian that succeeds. Returns whether any does. */
static int factor_convex(solver *s) {
    control_record *now = &s->now;
    while (!factor(s)) {
        double shift = larger(P(2, 8) * now->shift, now->last_shift > 0 ? now->last_shift / P(3, 3) : FIRST_SHIFT);
        if (now->is_minimum) {
            drop_undefined(s->hessian, (N + 1) * ZP * ZP);
            drop_undefined(s->cost_hessian, (N + 1) * ZP * ZP);
        }
        now->is_minimum = 0;
        if (!now->uses_cost_hessian && shift > P(4, 1e-1)) {
            use_hessian(s, 1, now->damping);
        } else if (shift < LARGEST_SHIFT) {
            use_hessian(s, now->uses_cost_hessian, now->uses_cost_hessian ? larger(8 * now->shift, FIRST_SHIFT) : shift);
            if (now->shift > LARGEST_SHIFT) return 0;
        } else {
            return 0;
        }
    }
    return 1;
}
