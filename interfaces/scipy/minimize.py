"""`minimize`: a method for `scipy.optimize.minimize`."""

import functools
import inspect
import operator
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.optimize
from numpy.typing import ArrayLike

from alm._typing import Vector
from alm._validation import finite_vector
from alm.callables import as_dense
from alm.differences import difference_quotients
from alm.interfaces.ipopt.audience import Call, announce, warn_once
from alm.interfaces.ipopt.options import Translation, translate_options
from alm.interfaces.scipy.constraints import Constraints, read_bounds, square
from alm.interfaces.scipy.functions import (
    Function,
    Pair,
    Refusals,
    with_arguments,
    with_open_bounds,
)
from alm.problem import Problem
from alm.result import Iteration, Status
from alm.solver import solve

# Up to this many variables, differences supply a constraint's Hessian to go with the user's own.
MAX_DIFFERENCED = 200

STATUS_CODES = {
    Status.SOLVED: 0,
    Status.ACCEPTABLE: 0,
    Status.MAX_ITER: 1,
    Status.MAX_TIME: 1,
    Status.INFEASIBLE: 2,
    Status.UNBOUNDED: 3,
    Status.STALLED: 4,
    Status.EVALUATION_ERROR: 5,
    Status.INTERRUPTED: 99,  # SciPy's code for a stop by the callback
}
_SYNONYMS = {"maxiter": "max_iter", "gtol": "tol", "disp": "verbose"}
# Of SLSQP, L-BFGS-B and trust-constr.
_IGNORED = """
barrier_tol eps factorization_method finite_diff_rel_step ftol initial_barrier_parameter
initial_barrier_tolerance initial_constr_penalty initial_tr_radius iprint maxcor maxfun maxls
sparse_jacobian workers xtol
"""


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> Any:
    """Minimise as `scipy.optimize.minimize` does. Pass it there as `method=`, or call it.

    The options are those of `alm.solve`, IPOPT's, and SciPy's `maxiter`, `gtol` and `disp`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With the usual fields, `maxcv`, `kkt`, and `constr` and `v` as from trust-constr: the
        values and the multipliers of each constraint, followed by those of the bounds.
    """
    objective = Objective(fun, args, None, jac, hess, hessp)
    return Minimization(objective, x0, bounds, constraints, callback, options).summary()


class Objective:
    """The user's objective and derivatives, with their arguments bound and the calls counted."""

    def __init__(self, fun: Any, args: Any, kwargs: Any, jac: Any, hess: Any, hessp: Any) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be callable, not {type(fun).__name__}")
        self._extras = args if isinstance(args, tuple) else (args,), kwargs
        self.calls: Counter[str] = Counter()
        self.fun, self.jac = self._counted("fun", fun), self._counted("jac", jac)
        self.hess, self.hessp = self._counted("hess", hess), self._counted("hess", hessp)
        if jac is True:
            pair = Pair("with jac=True, fun must return the value and the gradient", self.fun)
            self.fun, self.jac = pair.value, self._tallied("jac", pair.derivative)

    def value(self, x: Vector) -> Vector:
        return as_dense("objective", self.fun(x), (1,))

    def _counted(self, name: str, function: Any) -> Any:
        bound = with_arguments(function, *self._extras)
        return bound and self._tallied(name, bound)

    def _tallied(self, name: str, function: Function) -> Function:
        def call(*vectors: Vector) -> Any:
            self.calls[name] += 1
            return function(*vectors)

        return call


class Minimization:
    """A problem in SciPy's form, solved."""

    def __init__(
        self,
        objective: Objective,
        x0: ArrayLike,
        bounds: Any,
        constraints: Any,
        callback: Function | None,
        options: dict[str, Any],
        refusals: Refusals = (),
    ) -> None:
        start = finite_vector("x0", x0)
        box = read_bounds(bounds, start.size)
        translation = _read_options(options)
        self._objective, self._is_bounded = objective, bounds is not None
        self._rows = rows = Constraints(constraints, np.clip(start, *box), box)
        parts = {"objective": objective.value, "gradient": objective.jac, **rows.keywords()}
        parts |= _second_derivatives(objective, rows, start.size)
        self._parts = with_open_bounds(parts, start.size, rows.m, box, refusals)
        self.problem = Problem(x0=start, bounds=box, **self._parts)
        announce(Call("minimize", self.problem, translation.options, translation.ipopt))
        print(translation.listing, end="")
        objective.calls.clear()
        watched: dict[str, Any] = (
            {} if callback is None else {"callback": _adapted(callback, objective.calls)}
        )
        self.result = solve(self.problem, **translation.options | watched)
        translation.record(self.result)

    def summary(self) -> Any:
        result, calls, blocks = self.result, self._objective.calls, self._rows.blocks
        x, (lower, upper) = result.x, self.problem.constraint_bounds
        if self._parts["gradient"] is not None:
            gradient = as_dense("jac", self._parts["gradient"](x.copy()), x.shape)
        else:
            with np.errstate(all="ignore"):
                gradient = difference_quotients(self._parts["objective"], x, self.problem.bounds)[0]
        return scipy.optimize.OptimizeResult(
            x=x,
            fun=result.f,
            jac=gradient,
            success=result.success,
            status=STATUS_CODES[result.status],
            message=f"{result.status.name}: {result.message}",
            nit=result.stats.iterations,
            nfev=calls["fun"],
            njev=calls["jac"],
            nhev=calls["hess"],
            maxcv=float(np.max(np.maximum(lower - result.g, result.g - upper), initial=0.0)),
            constr=[result.g[block.rows] for block in blocks] + [x.copy()] * self._is_bounded,
            v=[result.y[block.rows] for block in blocks] + [result.z] * self._is_bounded,
            kkt=result.kkt,
        )


def _second_derivatives(objective: Objective, rows: Constraints, n: int) -> dict[str, Any]:
    """The Lagrangian's Hessian or its product, from whichever the objective has."""
    if n > MAX_DIFFERENCED and any(block.hessian is None for block in rows.curved):
        return {}

    def hessian(x: Vector, y: Vector) -> Any:
        own = square("hess", objective.hess(x.copy()), n)
        return functools.reduce(operator.add, rows.hessians(x, y), own)

    @functools.lru_cache(maxsize=1)  # many products are taken at one point
    def row_terms(x: bytes, y: bytes) -> list[Any]:
        return rows.hessians(np.frombuffer(x), np.frombuffer(y))

    def product(x: Vector, y: Vector, v: Vector) -> Any:
        terms = [matrix @ v for matrix in row_terms(x.tobytes(), y.tobytes())]
        return sum(terms, as_dense("hessp", objective.hessp(x, v), (n,)))

    if objective.hess is not None:
        return {"hessian": hessian}
    return {} if objective.hessp is None else {"hessian_product": product}


def _read_options(options: dict[str, Any]) -> Translation:
    given = {name: value for name, value in options.items() if value is not None}
    warn_once("alm ignores these options of SciPy", ignored := given.keys() & _IGNORED.split())
    for theirs, ours in _SYNONYMS.items():
        if theirs in given:
            given[ours] = given.pop(theirs)
    if isinstance(given.get("verbose"), int):  # a level in SciPy
        given["verbose"] = given["verbose"] > 0
    return translate_options({k: v for k, v in given.items() if k not in ignored})


def _adapted(callback: Function, calls: Counter[str]) -> Callable[[Iteration], bool]:
    """The callback takes `intermediate_result`, or x, or x and a state as in trust-constr."""
    if not callable(callback):
        raise TypeError(f"callback must be callable, not {type(callback).__name__}")
    try:
        parameters = list(inspect.signature(callback).parameters.values())
    except ValueError:  # some built-in functions have no signature
        parameters = []
    by_name = [parameter.name for parameter in parameters] == ["intermediate_result"]
    with_state = (
        sum(
            each.default is each.empty and each.kind <= each.POSITIONAL_OR_KEYWORD
            for each in parameters
        )
        == 2
    )

    def report(row: Iteration) -> bool:
        if row.iteration == 0:
            return False
        state = scipy.optimize.OptimizeResult(
            x=row.x,
            fun=row.f,
            nit=row.iteration,
            niter=row.iteration,
            constr_violation=row.violation,
            optimality=row.residual,
            execution_time=row.time,
            nfev=calls["fun"],
            njev=calls["jac"],
            nhev=calls["hess"],
        )
        try:
            if with_state:
                return bool(callback(row.x, state))
            if by_name:
                callback(intermediate_result=state)
            else:
                callback(row.x)
        except StopIteration:
            return True
        return False

    return report
