"""`cyipopt.minimize_ipopt`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.optimize

from alm.interfaces.cyipopt.problem import as_text, evaluation_errors, information
from alm.interfaces.scipy.functions import with_arguments
from alm.interfaces.scipy.minimize import Minimization, Objective


def minimize_ipopt(
    fun: Any,
    x0: Any,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    method: Any = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Any = None,
    options: Mapping[Any, Any] | None = None,
) -> Any:
    """As `alm.interfaces.minimize`, with IPOPT's codes. A `method` is left to SciPy."""
    objective = Objective(fun, args, kwargs, jac, hess, hessp)
    if method is not None:
        listed = [constraints] if isinstance(constraints, Mapping) else constraints
        return scipy.optimize.minimize(
            objective.fun, x0, (), method, objective.jac, objective.hess, objective.hessp, bounds,
            [_for_scipy(item) for item in listed] if np.iterable(listed) else listed,
            tol, callback, options,
        )  # fmt: skip
    given: dict[str, Any] = {"tol": tol}
    given |= {as_text(key): as_text(value) for key, value in (options or {}).items()}
    if "disp" in given:
        given.setdefault("print_level", int(given.pop("disp")))
    if bounds is not None and not isinstance(bounds, scipy.optimize.Bounds):
        bounds = np.atleast_2d(np.array(bounds, dtype=np.float64))  # None becomes NaN
        bounds = [[None if np.isnan(side) else side for side in pair] for pair in bounds]
    solved = Minimization(objective, x0, bounds, constraints, callback, given, evaluation_errors())
    found, info = solved.summary(), information(solved.result)
    found.update(info=info, status=info["status"], message=info["status_msg"])
    return found


def _for_scipy(constraint: Any) -> Any:
    if not isinstance(constraint, Mapping):
        return constraint
    functions = (key for key in ("fun", "jac") if callable(constraint.get(key)))
    bound = {
        key: with_arguments(constraint[key], (), constraint.get("kwargs")) for key in functions
    }
    return {**constraint, **bound}
