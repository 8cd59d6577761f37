"""Solve a `casadi.Opti` as `Opti.solve` does, or turn it into a function."""

import weakref
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from alm._typing import Vector
from alm.interfaces.casadi.engine import running_stats
from alm.interfaces.casadi.nlpsol import NlpSolver
from alm.interfaces.casadi.opti_report import RowNames, report_through
from alm.interfaces.ipopt.options import parsed
from alm.result import Iteration, Result, Status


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


class _Relay:
    """A callback whose target may change without a new set-up."""

    target: Callable[[Iteration], None] | None = None

    def __call__(self, row: Iteration) -> None:
        if self.target is not None:
            self.target(row)


@dataclass(frozen=True)
class _SetUp:
    parts: tuple[Any, ...]  # keeps the nodes alive, so that their identity can be compared
    opts: dict[str, Any]
    solver: NlpSolver
    row_bounds: Any
    relay: _Relay | None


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
    own = {f"alm.{name}": value for name, value in options.items()}
    return solve_watched(opti, {**(opts or {}), **own}, (), None)


def solve_watched(
    opti: Any,
    opts: Mapping[str, Any],
    accepted: Sequence[Status],
    watcher: Callable[[int], object] | None,
) -> OptiSolution:
    """No `accepted` ending raises. `watcher` can read each iterate from `opti.debug`."""
    opts = dict(opts)
    must_succeed = parsed("error_on_fail", opts.pop("error_on_fail", True), bool)
    shared = _baked(opti)
    set_up = _set_up(opti, opts, watcher is not None)
    x0, y0, p = _start(shared)
    lbg, ubg = set_up.row_bounds(p)
    rows: list[Iteration] = []

    def show(row: Iteration) -> None:
        assert watcher is not None and row.x is not None
        _hand_over(shared, row.x, np.full(y0.size, np.nan))
        rows.append(row._replace(x=None))
        report_through(opti, lambda: running_stats(rows), set_up.solver)
        watcher(row.iteration)

    relay = set_up.relay or _Relay()
    try:
        relay.target = show
        set_up.solver(x0=x0, p=p, lbg=lbg, ubg=ubg, lam_g0=y0)
    finally:
        relay.target = None
        if (result := set_up.solver.last_result) is not None:  # after an interrupt too
            _hand_over(shared, result.x, set_up.solver._engine.sign * result.y)
            stats = set_up.solver.stats()
            report_through(opti, lambda: stats, set_up.solver)
    assert result is not None
    if must_succeed and not result.success and result.status not in accepted:
        raise RuntimeError(
            f"the solve failed with {result.status.name}: {result.message}. "
            f"opti.debug.value gives the best point; return_status is '{stats['return_status']}'"
        )
    return OptiSolution(opti.copy(), result, stats)


def opti_function(
    opti: Any,
    opts: Mapping[str, Any],
    name: str,
    inputs: Any,
    outputs: Sequence[Any] | None = None,
    *rest: Any,
) -> Any:
    """As `Opti.to_function`: the inputs replace initial values, multipliers and parameters."""
    if isinstance(inputs, Mapping):  # expressions by name, followed by two lists of names
        rest = (outputs, *rest)
        inputs, outputs = ([inputs[key] for key in names] for names in rest[:2])
    assert outputs is not None
    *names, settings = rest if rest and isinstance(rest[-1], Mapping) else (*rest, {})
    settings = {key: value for key, value in settings.items() if key != "helper_options"}
    opti = opti.copy()  # a later solve must not change the function's stats
    shared = _baked(opti)
    set_up = _set_up(opti, dict(opts), False)
    given = set()
    for i, expression in enumerate(inputs := [ca.MX(item) for item in inputs]):
        if not expression.is_valid_input():
            raise ValueError(f"input {i} of {name} must consist of symbols alone")
        given |= set(map(hash, expression.primitives()))

    symbols, starts = [], []
    for kind in (ca.OPTI_VAR, ca.OPTI_PAR, ca.OPTI_DUAL_G):
        pairs = zip(active := shared.active_symvar(kind), shared.active_values(kind), strict=True)
        symbols.append(ca.veccat(*active) if active else ca.MX(0, 1))
        starts.append(ca.veccat(*[item if hash(item) in given else value for item, value in pairs]))
    x0, p, y0 = map(ca.MX, starts)
    lbg, ubg = set_up.row_bounds(p)
    found = set_up.solver(x0=x0, p=p, lbg=lbg, ubg=ubg, lam_g0=y0)
    read = ca.Function("read", symbols, [ca.MX(item) for item in outputs], {"allow_free": True})
    values = read.call([found["x"], p, found["lam_g"]], read.has_free())
    function = ca.Function(name, inputs, values, *names, settings)
    function.stats = set_up.solver.stats
    return function


def _baked(opti: Any) -> Any:
    shared = ca.OptiAdvanced(opti)  # `opti.advanced` would be a copy
    if shared.problem_dirty():
        shared.bake()
        _SET_UP.pop(opti, None)  # a change of domain leaves the expressions as they were
    return shared


def _hand_over(opti: Any, x: Vector, y: Vector) -> None:
    """Opti takes a solution in its scaled units."""
    x = (ca.DM(x) - opti.x_linear_scale_offset) / opti.x_linear_scale
    y = y * opti.g_linear_scale.full().ravel() / opti.f_linear_scale
    opti.res({"x": x, "lam_g": ca.DM(y)})


def _set_up(opti: Any, opts: dict[str, Any], is_watched: bool) -> _SetUp:
    parts = x, p, f, g, lbg, ubg = opti.x, opti.p, opti.f, opti.g, opti.lbg, opti.ubg
    # Nested options are copied, so that a later change to the caller's is noticed.
    opts = {name: dict(item) if isinstance(item, Mapping) else item for name, item in opts.items()}
    kept = _SET_UP.get(opti)
    is_alike = kept is not None and (kept.opts, kept.relay is not None) == (opts, is_watched)
    if kept is None or not is_alike or not all(map(_is_same, parts, kept.parts)):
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
        defaults = {"discrete": discrete, "calc_lam_p": False}
        if relay := _Relay() if is_watched else None:
            defaults["alm.callback"] = relay
        solver = NlpSolver("opti", nlp, defaults | opts, RowNames(advanced))
        row_bounds = ca.Function("bounds", [p], [lbg, ubg])
        kept = _SET_UP[opti] = _SetUp(parts, opts, solver, row_bounds, relay)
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
