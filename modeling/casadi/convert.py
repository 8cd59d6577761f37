"""`from_casadi`: a problem from CasADi expressions."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from alm import adapter
from alm._typing import BoundsLike
from alm._validation import finite_vector, unknown_name
from alm.modeling.casadi.graph import Graph
from alm.problem import Problem
from alm.prox.base import Regularizer
from alm.prox.row_sets import RowSetsLike

# Dense matrix products run faster as they are than unrolled into scalars.
MAX_EXPANDED_PRODUCT = 1_000_000


def from_casadi(
    x: Any,
    f: Any = 0,
    g: Any = None,
    p: Any = None,
    *,
    x0: ArrayLike = 0.0,
    p0: ArrayLike | None = None,
    bounds: BoundsLike | None = None,
    constraint_bounds: BoundsLike | None = None,
    regularizer: Regularizer | None = None,
    row_sets: RowSetsLike | None = None,
    compile: bool = False,
    variable_names: Sequence[str] | None = None,
    constraint_names: Sequence[str] | None = None,
) -> Problem:
    """Minimise f over the symbols x, with bounds on x and on g.

    Parameters
    ----------
    x, f, g, p
        All SX or all MX. Matrices are read column by column. An MX graph is expanded to scalar
        operations where it allows that.
    p0
        The default values of the parameters p. Without them, every solve must give `p=`.
    compile
        Generate C for the functions, compile it and cache the library.

    The other arguments are those of `alm.Problem`.
    """
    x = _stacked("x", x)
    if not isinstance(x, ca.SX | ca.MX):
        raise TypeError(f"x must be a casadi.SX or casadi.MX symbol, not {type(x).__name__}")
    kind = type(x)
    x, p, f, g = (_column(*item, kind) for item in (("x", x), ("p", p), ("f", f), ("g", g)))
    f = f if f.numel() else kind(0)
    if f.numel() != 1:
        raise ValueError(f"f must be a scalar, but has {f.numel()} entries")
    for name, symbols in (("x", x), ("p", p)):
        if not (symbols.is_valid_input() and symbols.is_dense()):
            raise ValueError(f"{name} must consist of symbols alone, as from {kind.__name__}.sym")
    try:
        model = ca.Function("model", [x, p], [f, g], {"allow_free": True})
    except RuntimeError as error:
        if "independent" not in str(error):
            raise
        raise ValueError("a symbol occurs twice in x and p") from None
    if model.has_free():
        raise ValueError(
            f"f or g uses symbols in neither x nor p: {', '.join(model.get_free()[:5])}"
        )
    if kind is ca.MX and (expanded := _expanded(model)) is not None:
        x, p = expanded.sx_in()
        f, g = expanded.call([x, p])
    graph = Graph(x, p, f, g, None, bool(compile))
    problem = adapter.define(
        adapter.blank(),
        graph,
        x0=x0,
        bounds=bounds,
        constraint_bounds=constraint_bounds,
        regularizer=regularizer,
        row_sets=row_sets,
        variable_names=variable_names,
        constraint_names=constraint_names,
    )
    count = graph.parameters
    problem.p = np.full(count, np.nan) if p0 is None else finite_vector("p0", p0, count)
    return problem


def nlp_parts(nlp: Any) -> dict[str, Any]:
    """x, f, g and p from any form of problem that `casadi.nlpsol` takes."""
    if isinstance(nlp, ca.NlpBuilder):
        return {"x": ca.vcat(nlp.x), "f": nlp.f, "g": ca.vcat(nlp.g) if nlp.g else None}
    if isinstance(nlp, ca.Function):
        if (nlp.n_in(), nlp.n_out()) != (2, 2):
            raise ValueError(f"nlp must map (x, p) to (f, g), but is {nlp}")
        x, p = nlp.mx_in()
        return dict(zip("xpfg", (x, p, *nlp.call([x, p])), strict=True))
    if not isinstance(nlp, Mapping):
        raise TypeError(f"nlp must be a dictionary or a casadi.Function, not {type(nlp).__name__}")
    for name in nlp.keys() - set("xpfg"):
        raise unknown_name("key of nlp", name, "xpfg")
    if "x" not in nlp:
        raise ValueError("nlp needs the variables under the key 'x'")
    return dict(nlp)


def _stacked(name: str, value: Any) -> Any:
    """The items of a collection as one column. CasADi itself would take a generator for empty."""
    value = getattr(value, "cat", value)  # the structs of casadi.tools
    is_whole = isinstance(value, ca.SX | ca.MX | ca.DM | str | Mapping) or hasattr(value, "shape")
    if is_whole or not isinstance(value, Iterable):
        return value
    if isinstance(value, set | frozenset):
        raise TypeError(f"{name} must be a list or a CasADi expression: a set has no order")
    items = list(value)
    try:
        return ca.veccat(*items)
    except NotImplementedError:
        kinds = ", ".join(sorted({type(item).__name__ for item in items}))
        raise TypeError(f"{name} must hold only SX or only MX expressions, not {kinds}") from None


def _column(name: str, value: Any, kind: type) -> Any:
    value = _stacked(name, value)
    if isinstance(value, ca.SX | ca.MX) and not isinstance(value, kind):
        raise TypeError(f"{name} is {type(value).__name__}, but x is {kind.__name__}")
    try:
        value = kind(0, 1) if value is None else kind(value)
    except NotImplementedError:
        raise TypeError(f"{name} must be a CasADi expression, not {type(value).__name__}") from None
    return ca.vec(value) if value.numel() else kind(0, 1)


def _expanded(model: Any) -> Any:
    """The graph as scalar operations, or None if it has a part that cannot or should not be."""
    graphs = [part for part in (model, *model.find_functions()) if part.is_a("MXFunction")]
    products = (
        graph.instruction_MX(k)
        for graph in graphs
        for k in range(graph.n_instructions())
        if graph.instruction_id(k) == ca.OP_MTIMES
    )
    if sum(_multiplications(node.dep(1), node.dep(2)) for node in products) > MAX_EXPANDED_PRODUCT:
        return None
    try:
        expanded = model.expand()
    except RuntimeError:
        return None
    return None if expanded.find_functions() else expanded


def _multiplications(left: Any, right: Any) -> float:
    """Of a matrix product, if the entries are spread evenly."""
    return float(left.nnz() * right.nnz() / max(1, right.size1()))
