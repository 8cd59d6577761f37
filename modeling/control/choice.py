"""Choose between Riccati steps, condensed Newton steps and matrix-free steps, by their cost.

Costs are in multiplications at the speed of scalar code, and come from sizes alone, so that no
derivative is built in vain and the choice is the same on every run.
"""

from typing import NamedTuple

import casadi as ca

from alm import adapter
from alm.inner.newton.method import Newton
from alm.inner.pantr import PANTR
from alm.modeling.control.description import Description
from alm.modeling.control.stages import Stages, beyond_general_solver

LONGEST_HESSIAN = 2e6  # instructions of a stage's Hessian; building it takes about a minute
VECTOR_SPEEDUP, BLAS_SPEEDUP = 4.0, 20.0
SPARSE_PASSES = 15  # over the Jacobian, in one iteration of Newton's method
GRADIENTS = 50  # that a matrix-free method needs for the progress of one Newton step
# Multiple shooting copes better with unstable plants, so single shooting must be clearly cheaper.
MARGIN = 1.5
LEAD_OF_C = 8.0  # it factors about once for a step, and with faster kernels
OVERHEAD = 2e6  # of Python, in a step of the general solver


class Choice(NamedTuple):
    single: bool
    dense: bool  # whether single shooting forms the condensed matrices


def choose(stages: Stages, shooting: str, inner: object) -> Choice:
    regularizer = stages.ocp.regularizer
    has_pieces = regularizer is None or adapter.is_l1(regularizer, stages.nu)
    riccati, condensed, matrix_free = iteration_costs(stages)
    if inner == "newton" or isinstance(inner, Newton):
        dense, single = True, MARGIN * condensed < riccati
    elif inner == "auto" and has_pieces:
        dense, single = condensed < matrix_free, MARGIN * min(condensed, matrix_free) < riccati
    else:  # first-order methods are slow to enforce the dynamics by a penalty
        preconditions = inner == "pantr" or (isinstance(inner, PANTR) and inner.precondition != 0)
        dense, single = preconditions and has_pieces and condensed < matrix_free, True
    return Choice(single if shooting == "auto" else shooting == "single", dense)


def suits_recursion(ocp: Description) -> bool:
    """Whether the solver in C is expected to beat single shooting on the general one."""
    if ocp.n_hidden or beyond_general_solver(ocp):
        return True
    stages = Stages(ocp, bounds_as_rows=False, compile=False)
    riccati, *others = iteration_costs(stages)
    return not derivatives_are_dear(stages) and riccati < LEAD_OF_C * min(others) + OVERHEAD


def derivatives_are_dear(stages: Stages) -> bool:
    return _instructions(stages) * stages.nz / 2 > LONGEST_HESSIAN


def iteration_costs(stages: Stages) -> tuple[float, float, float]:
    """Of a Riccati step, of a condensed Newton step, and of as much progress without matrices."""
    horizon, nx, nu, nc = stages.shape
    nz, n, m, instructions = nx + nu, horizon * nu, stages.constraints, _instructions(stages)
    matrix_free = GRADIENTS * 3 * horizon * instructions * (10 if m else 1)
    derivatives = horizon * instructions * nz / VECTOR_SPEEDUP
    if derivatives_are_dear(stages):
        derivatives += 10 * matrix_free
    entries = stages.running.values.jac_sparsity(1, 0).nnz()
    riccati = horizon * ((3 * nx**3 + nz**3 / 3) / VECTOR_SPEEDUP + SPARSE_PASSES * entries)
    condensed = horizon * nz * n * (nz + n / 5) / BLAS_SPEEDUP + n**3 / 6 / VECTOR_SPEEDUP
    condensed += SPARSE_PASSES * (n + m) * n / 2 + 3 * horizon * (entries + nc * n)
    return derivatives + riccati, derivatives + condensed, matrix_free


def _instructions(stages: Stages) -> float:
    """A function with no scalar form hides its work, which is taken to be heavy."""
    if stages.running.symbol is ca.SX:
        return float(stages.running.values.n_instructions())
    return 100.0 * stages.nz
