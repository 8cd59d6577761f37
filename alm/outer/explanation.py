"""Why a solve has failed, in the model's own names."""

import numpy as np

from alm._kernels.vectors import norm_inf
from alm._typing import Vector
from alm.display import listed
from alm.kkt import Certificate
from alm.linalg.dependence import dominant_direction, participants
from alm.outer.diagnosis import row_slope, rows_system
from alm.presolve import Presolve
from alm.result import Status
from alm.subproblem import CHEAP_FACTORIZATION, Subproblem

ROWS_SHOWN = 3
ON_BOUND = 1e-6  # a scaled gap
BLOCKING = 1e-3  # the share of the rows' pull on a variable that they do not cancel themselves
DAMPING = 1e-12  # the squared singular value, of rows of length one, below which they are dependent
FEW_ITERATIONS = 10  # a limit so low is set to save time, and one more factorisation is not cheap


def explain(
    subproblem: Subproblem,
    presolve: Presolve | None,
    point: Certificate,
    status: Status,
    iterations: int,
) -> list[str]:
    """Clauses for the message. A solve that was in a hurry evaluates and factors nothing more."""
    thorough = status in (Status.INFEASIBLE, Status.STALLED)
    thorough |= status is Status.MAX_ITER and iterations > FEW_ITERATIONS
    model, clauses = subproblem.model, []
    violations = model.violations(point.g)
    if is_infeasible := point.strict.feasibility > subproblem.limits.tol:
        excess = np.abs(violations)
        worst = np.argsort(-excess, kind="stable")[: min(ROWS_SHOWN, np.count_nonzero(excess > 0))]
        named = (f"{model.row_name(i)} (by {excess[i]:.3g})" for i in worst.tolist())
        clauses.append(f"most violated: {', '.join(named)}" if worst.size else "")
    if thorough and model.m and point.kkt.error < np.inf and model.oracle.jacobian_is_cheap():
        if is_infeasible:
            clauses.append(_blocking_bounds(subproblem, presolve, point.x, violations))
        if model.row_sets is None:
            clauses.append(_dependent_rows(subproblem, point, violations))
    return [clause for clause in clauses if clause]


def _blocking_bounds(
    subproblem: Subproblem, presolve: Presolve | None, x: Vector, violations: Vector
) -> str:
    """The variables that the violated rows press against a bound, the hardest first."""
    model, scaling = subproblem.model, subproblem.scaling
    weights = scaling.rows**2 * violations
    push = -row_slope(model, x, weights)
    model.oracle.jacobian.column_terms(weights, terms := np.zeros(model.n))
    bound = np.where(push > 0, model.upper, model.lower)
    force = np.abs(push) * np.maximum(scaling.variables, np.abs(x))
    held = np.abs(x - bound) <= ON_BOUND * np.maximum(scaling.variables, np.abs(x))
    held &= np.abs(push) > BLOCKING * terms
    held &= force > ON_BOUND * force.max(initial=0.0, where=held)
    found = np.flatnonzero(held)

    def describe(j: int) -> str:
        side = "at its upper bound" if push[j] > 0 else "at its lower bound"
        side = "fixed at" if model.lower[j] == model.upper[j] else side
        row = None if presolve is None else presolve.row_behind(j, push[j] > 0)
        origin = "" if row is None else f" (set by {model.row_name(row)})"
        return f"{model.variable_name(j)} {side} {bound[j]:.6g}{origin}"

    names = listed(describe, found[np.argsort(-force[found], kind="stable")])
    return names and f"held back by: {names}"


def _dependent_rows(subproblem: Subproblem, point: Certificate, violations: Vector) -> str:
    """Among the equations and the rows that bind, those with a vanishing sum of gradients."""
    model, n, sizes = subproblem.model, subproblem.model.n, subproblem.scaling.variables
    model.oracle.move_to(point.x)
    model.oracle.derivatives()
    binding = (model.row_lower == model.row_upper) | (violations != 0)
    gap = np.minimum(point.g - model.row_lower, model.row_upper - point.g)
    binding |= gap * subproblem.scaling.rows <= ON_BOUND
    free, lengths = model.lower < model.upper, np.empty(model.m)
    model.oracle.jacobian.row_terms(sizes * free, lengths)
    system = rows_system(subproblem)
    if not binding.any() or system.cost > CHEAP_FACTORIZATION or not norm_inf(lengths) < np.inf:
        return ""
    flat = np.flatnonzero(binding & (lengths == 0) & (violations != 0))
    binding &= lengths > 0
    scale = np.concatenate((sizes, 1 / np.where(binding, lengths, 1.0)))
    system.begin(scale)
    system.mask[:n], system.mask[n:] = free, binding
    system.diagonal[n:] = DAMPING / scale[n:] ** 2
    clauses = [f"no free variable moves: {listed(model.row_name, flat)}"] * bool(flat.size)
    if system.factor(1.0):
        weights, growth = dominant_direction(system, slice(n, None), 3)
        if growth * DAMPING > 0.5:
            rows = listed(model.row_name, participants(weights))
            clauses.append(f"rows that depend on each other: {rows}")
    return "; ".join(clauses)
