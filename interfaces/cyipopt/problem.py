"""`cyipopt.Problem`: a problem given by the methods of an object."""

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

import alm
from alm import adapter
from alm._typing import Vector
from alm._validation import as_box, as_vector, finite_vector, require_count
from alm.interfaces.ipopt.audience import Call, announce
from alm.interfaces.ipopt.endings import ENDINGS
from alm.interfaces.ipopt.options import check_option, translate_options
from alm.interfaces.scipy.functions import with_open_bounds
from alm.result import Iteration, Result

_APPROXIMATIONS = {f"{part}_approximation": part for part in ("gradient", "jacobian", "hessian")}


class CyIpoptEvaluationError(ArithmeticError):
    """Raised by a function to say that it is undefined at this point."""


class Problem:
    """Without `problem_obj`, the methods are those of a subclass."""

    def __init__(
        self,
        n: int,
        m: int,
        problem_obj: Any = None,
        lb: Any = None,
        ub: Any = None,
        cl: Any = None,
        cu: Any = None,
    ) -> None:
        require_count("n", n, 1)
        require_count("m", m)
        if m and cl is None and cu is None:
            raise ValueError("constraints need cl, cu or both")
        owner: Any = self if problem_obj is None else problem_obj
        for name in ("objective", "gradient", *("constraints", "jacobian") * bool(m)):
            if not callable(getattr(owner, name, None)):
                raise ValueError(f"the problem needs the method {name}")
        # A subclass may use any plain name for its own ends, so these are mangled.
        self.__owner, self.__n, self.__m = owner, int(n), int(m)
        self.__box = as_box("lb, ub", (lb, ub), n)
        self.__row_box = as_box("cl, cu", (cl, cu) if m else None, m)
        self.__options: dict[str, Any] = {}
        self.__warned: set[str] = set()
        self.__factors: Vector | None = None
        self.__iterate: Vector | None = None

    def add_option(self, keyword: str | bytes, val: Any) -> None:
        name, value = as_text(keyword), as_text(val)
        try:
            check_option(name, value)
        except ValueError as error:  # cyipopt's callers expect this class
            raise TypeError(str(error)) from None
        self.__options[name] = value

    def set_problem_scaling(
        self, obj_scaling: float = 1.0, x_scaling: Any = None, g_scaling: Any = None
    ) -> None:
        rows = as_vector("g_scaling", 1.0 if g_scaling is None else g_scaling, self.__m)
        columns = as_vector("x_scaling", 1.0 if x_scaling is None else x_scaling, self.__n)
        self.__factors = np.r_[obj_scaling, rows, columns]

    addOption, setProblemScaling = add_option, set_problem_scaling  # as before cyipopt 1.0

    def solve(
        self, x: Any, lagrange: Any = (), zl: Any = (), zu: Any = ()
    ) -> tuple[Vector, dict[str, Any]]:
        """`zl` and `zu` are not needed: x and `lagrange` determine them."""
        translation = translate_options(
            self.__options, self.__warned, may_maximize=True, honoured=_APPROXIMATIONS
        )
        is_scaled = str(translation.ipopt.get("nlp_scaling_method")).lower() == "user-scaling"
        factors = self.__factors if is_scaled else None
        sign = -translation.sign if factors is not None and factors[0] < 0 else translation.sign
        problem = self.__problem(finite_vector("x", x, self.__n), sign, translation.ipopt)
        adapter.give_scaling_factors(problem, factors, self.__m)
        y0 = sign * finite_vector("lagrange", lagrange, self.__m) if np.size(lagrange) else None
        announce(Call(type(self.__owner).__name__, problem, translation.options, translation.ipopt))
        print(translation.listing, end="")
        options = dict(translation.options)
        if getattr(self.__owner, "intermediate", None) is not None:
            options["callback"] = self.__report
        result = alm.solve(problem, y0=None if translation.warm_start is False else y0, **options)
        translation.record(result)
        return result.x, information(result, sign)

    def close(self) -> None:
        """There is nothing to free."""

    def get_current_iterate(self, scaled: bool = False) -> dict[str, Vector]:
        """During `intermediate`. The multipliers are known only at the end, and NaN here."""
        if (x := self.__iterate) is None:
            raise RuntimeError("there is a current iterate only during intermediate")
        g = np.ravel(self.__owner.constraints(x.copy())) if self.__m else np.zeros(0)
        unknown = {name: np.full(x.size, math.nan) for name in ("mult_x_L", "mult_x_U")}
        return {"x": x.copy(), "g": g, "mult_g": np.full(g.size, math.nan), **unknown}

    def get_current_violations(self, scaled: bool = False) -> dict[str, Vector]:
        """During `intermediate`. Those that need multipliers are NaN."""
        g, n = self.get_current_iterate()["g"], self.__n
        return {
            **{name: np.zeros(n) for name in ("x_L_violation", "x_U_violation")},
            **{name: np.full(n, math.nan) for name in ("compl_x_L", "compl_x_U", "grad_lag_x")},
            "g_violation": np.abs(g - np.clip(g, *self.__row_box)),
            "compl_g": np.full(g.size, math.nan),
        }

    def __report(self, row: Iteration) -> bool:
        self.__iterate = row.x
        try:
            answer = self.__owner.intermediate(*intermediate_arguments(row))
        finally:
            self.__iterate = None
        return answer is not None and not answer

    def __problem(self, start: Vector, sign: float, options: dict[str, Any]) -> alm.Problem:
        owner, n, m = self.__owner, self.__n, self.__m
        parts: dict[str, Any] = {"objective": owner.objective, "gradient": owner.gradient}
        if sign < 0:
            parts = {name: _negated(function) for name, function in parts.items()}
        if m:
            jacobian = _assembler(owner, "jacobian", (m, n))
            parts["constraints"], parts["constraint_bounds"] = owner.constraints, self.__row_box
            parts["jacobian"] = lambda x: jacobian(owner.jacobian(x))
        # A script that asks for an approximation may have a method that does not work.
        unused = {
            part
            for name, part in _APPROXIMATIONS.items()
            if str(options.get(name, "exact")).lower() != "exact"
        }
        parts = {name: function for name, function in parts.items() if name not in unused}
        if "hessian" not in unused and getattr(owner, "hessian", None) is not None:
            hessian = _assembler(owner, "hessian", (n, n))
            parts["hessian"] = lambda x, y: hessian(owner.hessian(x, y, sign))
        parts = with_open_bounds(parts, n, m, self.__box, evaluation_errors())
        problem = alm.Problem(x0=start, bounds=self.__box, **parts)
        problem.maximize = sign < 0
        return problem


def _negated(function: Callable[[Vector], Any]) -> Callable[[Vector], Any]:
    return lambda x: np.negative(function(x))


def _assembler(owner: Any, name: str, shape: tuple[int, int]) -> Callable[[Any], Any]:
    """Builds the matrix from its entries. Without a structure they are all, row by row."""
    if (structure := getattr(owner, f"{name}structure", None)) is not None:
        rows, columns = (np.asarray(part, dtype=np.int64).ravel() for part in structure())
    else:
        rows, columns = np.nonzero(np.tri(shape[0]) if name == "hessian" else np.ones(shape))
    if rows.size != columns.size:
        raise ValueError(f"{name}structure returned {rows.size} rows and {columns.size} columns")
    if ((rows < 0) | (rows >= shape[0]) | (columns < 0) | (columns >= shape[1])).any():
        raise ValueError(f"{name}structure returned an index outside the shape {shape}")
    if name == "hessian" and (rows < columns).any():
        raise ValueError("hessianstructure returned an entry above the diagonal")

    def assemble(entries: Any) -> Any:
        if (values := np.asarray(entries, dtype=np.float64).ravel()).size != rows.size:
            raise ValueError(f"{name} returned {values.size} entries, expected {rows.size}")
        return scipy.sparse.coo_array((values, (rows, columns)), shape).tocsr()

    return assemble


def evaluation_errors() -> tuple[type[Exception], ...]:
    """Ours, and that of a real cyipopt."""
    theirs = getattr(sys.modules.get("cyipopt"), "CyIpoptEvaluationError", CyIpoptEvaluationError)
    return CyIpoptEvaluationError, theirs


def intermediate_arguments(row: Iteration) -> tuple[Any, ...]:
    """The mode, the count, f and the two residuals. The other figures are IPOPT's alone."""
    return 0, row.iteration, row.f, row.violation, row.residual, *[math.nan] * 5, 0


def information(result: Result, sign: float = 1.0) -> dict[str, Any]:
    """IPOPT's multipliers take the sign of the objective's scaling factor."""
    ending = ENDINGS[result.status]
    return {
        "x": result.x,
        "g": result.g,
        "obj_val": result.f,
        "mult_g": sign * result.y,
        "mult_x_L": sign * np.maximum(-result.z, 0.0),
        "mult_x_U": sign * np.maximum(result.z, 0.0),
        "status": ending.code,
        "status_msg": f"{ending.exit_line}. {result.status.name}: {result.message}".encode(),
    }


def as_text(value: Any) -> Any:
    return value.decode() if isinstance(value, bytes) else value
