"""`solve_opti`: solve a `casadi.Opti`, and read it as after `Opti.solve`."""

import weakref
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from alm._typing import Vector
from alm.interfaces.casadi.nlpsol import NlpSolver
from alm.interfaces.ipopt.options import parsed
from alm.result import Result


class OptiSolution:
    """The counterpart of `casadi.OptiSol`. `result` is the `alm.Result`."""

    def __init__(self, opti: Any, result: Result, stats: dict[str, Any]) -> None:
        self.opti, self.result, self._stats = opti, result, stats

    def value(self, expression: Any, *values: Any) -> Any:
        """An expression at the solution, such as a variable or `opti.dual(constraint)`."""
        return self.opti.value(expression, *values)

    def value_variables(self) -> Any:
        return self.opti.value_variables()

    def value_parameters(self) -> Any:
        return self.opti.value_parameters()

    def stats(self) -> dict[str, Any]:
        return self._stats

    def __repr__(self) -> str:
        return f"<solution of an Opti: {self.result!r}>"


@dataclass(frozen=True)
class _SetUp:
    parts: tuple[Any, ...]  # keeps the nodes alive, so that their identity can be compared
    opts: dict[str, Any]
    solver: NlpSolver
    row_bounds: Any


_SET_UP: "weakref.WeakKeyDictionary[Any, _SetUp]" = weakref.WeakKeyDictionary()


def solve_opti(opti: Any, opts: Mapping[str, Any] | None = None, **options: Any) -> OptiSolution:
    """Solve an Opti from its initial values, in place of `opti.solve()`.

    The set-up is kept until the objective, the constraints or the options change. Constraints on
    a single variable become bounds, which hold at every evaluation.

    Parameters
    ----------
    opts
        As for `nlpsol`. What was given to `opti.solver` is not read.
    options
        Those of `alm.solve` and of IPOPT.

    Raises
    ------
    RuntimeError
        If the solve fails, unless `opts` has "error_on_fail": False. `opti.debug.value` then
        gives the best point, as it does after a KeyboardInterrupt.
    """
    if not isinstance(opti, ca.Opti):
        raise TypeError(f"opti must be a casadi.Opti, not {type(opti).__name__}")
    if not isinstance(opts, Mapping | None):
        raise TypeError(f"opts must be a dictionary, not {type(opts).__name__}")
    opts = {"detect_simple_bounds": True, **(opts or {})}
    must_succeed = parsed("error_on_fail", opts.pop("error_on_fail", True), bool)
    opts |= {f"alm.{name}": value for name, value in options.items()}
    shared = ca.OptiAdvanced(opti)  # `opti.advanced` would be a copy
    if shared.problem_dirty():
        shared.bake()
        _SET_UP.pop(opti, None)  # a change of domain leaves the expressions as they were
    set_up = _set_up(opti, opts)
    x0, y0, p = _start(shared)
    lbg, ubg = set_up.row_bounds(p)
    try:
        set_up.solver(x0=x0, p=p, lbg=lbg, ubg=ubg, lam_g0=y0)
    finally:
        if (result := set_up.solver.last_result) is not None:  # after an interrupt too
            _hand_over(shared, result)
    assert result is not None
    if must_succeed and not result.success:
        raise RuntimeError(f"the solve failed with {result.status.name}: {result.message}")
    return OptiSolution(opti.copy(), result, set_up.solver.stats())


def _hand_over(opti: Any, result: Result) -> None:
    """Opti takes a solution in its scaled units."""
    x = (ca.DM(result.x) - opti.x_linear_scale_offset) / opti.x_linear_scale
    y = result.y * opti.g_linear_scale.full().ravel() / opti.f_linear_scale
    opti.res({"x": x, "lam_g": ca.DM(y)})


def _set_up(opti: Any, opts: dict[str, Any]) -> _SetUp:
    parts = x, p, f, g, lbg, ubg = opti.x, opti.p, opti.f, opti.g, opti.lbg, opti.ubg
    # Nested options are copied, so that a later change to the caller's is noticed.
    opts = {name: dict(item) if isinstance(item, Mapping) else item for name, item in opts.items()}
    kept = _SET_UP.get(opti)
    if kept is None or kept.opts != opts or not all(map(_is_same, parts, kept.parts)):
        advanced = ca.OptiAdvanced(opti)
        for constraint in advanced.constraints():
            if advanced.get_meta_con(constraint).type == ca.OPTI_PSD:
                raise ValueError("a matrix inequality is semidefinite in Opti: use casadi.vec")
        discrete = [
            advanced.get_meta(symbol).domain != ca.OPTI_DOMAIN_REAL
            for symbol in advanced.active_symvar(ca.OPTI_VAR)
            for _ in range(symbol.nnz())
        ]
        nlp = {"x": x, "p": p, "f": f if f.numel() else 0, "g": g}
        solver = NlpSolver("opti", nlp, {"discrete": discrete, "calc_lam_p": False, **opts})
        kept = _SET_UP[opti] = _SetUp(parts, opts, solver, ca.Function("bounds", [p], [lbg, ubg]))
    return kept


def _is_same(new: Any, old: Any) -> bool:
    return new.shape == old.shape and (not new.numel() or bool(ca.is_equal(new, old)))


def _start(opti: Any) -> tuple[Vector, Vector, Vector]:
    """The initial x and y, and the values of the parameters."""
    for assignment in opti.value_parameters():
        value, symbol = sorted((assignment.dep(0), assignment.dep(1)), key=ca.MX.is_symbolic)
        if not ca.evalf(value).is_regular() and ca.depends_on(opti.p, symbol):
            raise ValueError(f"call set_value with finite numbers for: {opti.describe(symbol)}")
    initial = opti.initial()
    x0, y0, p = (
        np.ravel(opti.value(part, initial)) if part.numel() else np.zeros(0)
        for part in (opti.x, opti.lam_g, opti.p)
    )
    return x0, y0, p
