/* Make the QP convex where the exact Hessian does not.
 *
 * The cost's own Hessian, as in Gauss-Newton, took fewer iterations than the exact one with a shift
 * of its diagonal, and needs no search for the shift. Shifts are in units of the curvature.
 */

#define FIRST_SHIFT 1e-4
#define LARGEST_SHIFT 1e12

static void use_hessian(solver *s, int of_cost_alone, double shift) {
    if (s->now.uses_cost_hessian != of_cost_alone || s->now.shift != shift) s->now.stale = N;
    s->now.uses_cost_hessian = of_cost_alone, s->now.shift = shift;
}

/* Factor, with the least change of the Hessian that succeeds. Returns whether any does. */
static int factor_convex(solver *s) {
    while (!factor(s)) {
        double first = FIRST_SHIFT;
        for (int i = 0; i < s->crawls; i++) first /= 10;
        s->now.is_minimum = 0;
        if (s->is_flat && s->now.shift == 0) { /* as for a last input that nothing depends on */
            use_hessian(s, s->now.uses_cost_hessian, first);
            continue;
        }
        if (!s->now.uses_cost_hessian) {
            use_hessian(s, 1, s->now.damping);
            continue;
        }
        if (s->now.shift > LARGEST_SHIFT) return 0;
        if (s->now.shift > 1) drop_undefined(s->cost_hessian, (N + 1) * ZP * ZP);
        use_hessian(s, 1, larger(10 * s->now.shift, first));
    }
    return 1;
}
