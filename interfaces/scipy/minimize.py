"""`minimize`: a method for `scipy.optimize.minimize`."""

import functools
import inspect
import operator
import warnings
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
from alm.interfaces.ipopt.options import translate_options
from alm.interfaces.scipy.constraints import Constraints, if_callable, read_bounds, square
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
    start = finite_vector("x0", x0)
    box = read_bounds(bounds, start.size)
    settings = _read_options(options)
    objective = _Objective(fun, args if isinstance(args, tuple) else (args,), jac, hess, hessp)
    rows = Constraints(constraints, np.clip(start, *box), box)
    problem = Problem(
        objective.value,
        start,
        gradient=objective.gradient if objective.has_gradient else None,
        bounds=box,
        **rows.keywords(),
        **_second_derivatives(objective, rows, start.size),
    )
    if callback is not None:
        settings["callback"] = _adapted(callback)
    result = solve(problem, **settings)

    x, (lower, upper) = result.x, problem.constraint_bounds
    if objective.has_gradient:
        gradient = as_dense("jac", objective.gradient(x.copy()), x.shape)
    else:
        with np.errstate(all="ignore"):
            gradient = difference_quotients(objective.value, x.copy(), box)[0]
    bounded = bounds is not None
    return scipy.optimize.OptimizeResult(
        x=x,
        fun=result.f,
        jac=gradient,
        success=result.success,
        status=STATUS_CODES[result.status],
        message=f"{result.status.name}: {result.message}",
        nit=result.stats.iterations,
        nfev=objective.calls["fun"],
        njev=objective.calls["jac"],
        nhev=objective.calls["hess"],
        maxcv=float(np.max(np.maximum(lower - result.g, result.g - upper), initial=0.0)),
        constr=[result.g[block.rows] for block in rows.blocks] + [x.copy()] * bounded,
        v=[result.y[block.rows] for block in rows.blocks] + [result.z] * bounded,
        kkt=result.kkt,
    )


class _Objective:
    """The user's objective and derivatives, with `args` bound and the calls counted."""

    def __init__(self, fun: Any, args: tuple[Any, ...], jac: Any, hess: Any, hessp: Any) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be callable, not {type(fun).__name__}")
        self.fun, self.args, self.returns_pair = fun, args, jac is True
        self.jac, self.hess, self.hessp = map(if_callable, (jac, hess, hessp))
        self.has_gradient = self.returns_pair or self.jac is not None
        self.calls: Counter[str] = Counter()
        self._latest: tuple[bytes, Any] | None = None

    def call(self, name: str, function: Any, *vectors: Vector) -> Any:
        self.calls[name] += 1
        return function(*vectors, *self.args)

    def value(self, x: Vector) -> Vector:
        value = self._pair(x)[0] if self.returns_pair else self.call("fun", self.fun, x)
        return as_dense("objective", value, (1,))

    def gradient(self, x: Vector) -> Any:
        self.calls["jac"] += 1
        return self._pair(x)[1] if self.returns_pair else self.jac(x, *self.args)

    def _pair(self, x: Vector) -> Any:
        key = x.tobytes()
        if self._latest is None or self._latest[0] != key:
            pair = self.call("fun", self.fun, x)
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise ValueError("with jac=True, fun must return the value and the gradient")
            self._latest = key, pair
        return self._latest[1]


def _second_derivatives(objective: _Objective, rows: Constraints, n: int) -> dict[str, Any]:
    """The Lagrangian's Hessian or its product, from whichever the objective has."""
    if n > MAX_DIFFERENCED and any(block.hessian is None for block in rows.curved):
        return {}

    def hessian(x: Vector, y: Vector) -> Any:
        own = square("hess", objective.call("hess", objective.hess, x.copy()), n)
        return functools.reduce(operator.add, rows.hessians(x, y), own)

    @functools.lru_cache(maxsize=1)  # many products are taken at one point
    def row_terms(x: bytes, y: bytes) -> list[Any]:
        return rows.hessians(np.frombuffer(x), np.frombuffer(y))

    def product(x: Vector, y: Vector, v: Vector) -> Any:
        terms = [matrix @ v for matrix in row_terms(x.tobytes(), y.tobytes())]
        return sum(terms, as_dense("hessp", objective.call("hess", objective.hessp, x, v), (n,)))

    if objective.hess is not None:
        return {"hessian": hessian}
    return {} if objective.hessp is None else {"hessian_product": product}


def _read_options(options: dict[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in options.items() if value is not None}
    if ignored := sorted(given.keys() & _IGNORED.split()):
        warnings.warn(f"alm ignores these options of SciPy: {', '.join(ignored)}", stacklevel=3)
    for theirs, ours in _SYNONYMS.items():
        if theirs in given:
            given[ours] = given.pop(theirs)
    if isinstance(given.get("verbose"), int):  # a level in SciPy
        given["verbose"] = given["verbose"] > 0
    return translate_options({k: v for k, v in given.items() if k not in ignored}).options


def _adapted(callback: Callable[..., Any]) -> Callable[[Iteration], bool]:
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
        state = scipy.optimize.OptimizeResult(x=row.x, fun=row.f, nit=row.iteration)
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
