"""The problem: minimise f(x; p) + h(x) subject to bounds on x and on g(x; p)."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from alm._typing import BoundsLike, Vector
from alm._validation import as_box, finite_vector
from alm.callables import Callables, Callback
from alm.oracle import Functions
from alm.prox.base import Regularizer
from alm.prox.row_sets import RowSets, RowSetsLike


class Problem:
    """A nonlinear program given by NumPy callables.

    Parameters
    ----------
    objective
        ``objective(x)`` returns f.
    x0
        The starting point.
    gradient, jacobian
        ``gradient(x)`` and ``jacobian(x)``, the latter dense or SciPy sparse with a row for each
        constraint. Finite differences stand in for a missing one.
    bounds, constraint_bounds
        Pairs ``(lower, upper)`` of scalars or vectors. ``None`` or an infinity means no bound.
    constraints
        ``constraints(x)`` returns g. It needs `constraint_bounds`.
    regularizer
        A term from `alm.prox`, added to the objective.
    row_sets
        Pairs ``(rows, set)``, which require ``g[rows]`` to lie in a set from `alm.prox`, or
        penalise its distance if the set is wrapped in `Soft`. These rows have no bounds.
    hessian, hessian_product
        ``hessian(x, y)`` returns the Hessian of f + yᵀg, of which the lower triangle is read.
        ``hessian_product(x, y, v)`` returns its product with v.
    p
        Default parameters. If given, every callable takes p as its last argument.
    variable_names, constraint_names
        Used in messages.
    """

    # A model's own multipliers of the objective, the rows and the variables; NaN where it has none.
    _scaling_factors: tuple[float, Vector, Vector] | None = None

    def __init__(
        self,
        objective: Callback,
        x0: ArrayLike,
        *,
        gradient: Callback | None = None,
        bounds: BoundsLike | None = None,
        constraints: Callback | None = None,
        jacobian: Callback | None = None,
        constraint_bounds: BoundsLike | None = None,
        regularizer: Regularizer | None = None,
        row_sets: RowSetsLike | None = None,
        hessian: Callback | None = None,
        hessian_product: Callback | None = None,
        p: ArrayLike | None = None,
        variable_names: Sequence[str] | None = None,
        constraint_names: Sequence[str] | None = None,
    ) -> None:
        optional = {
            "gradient": gradient,
            "constraints": constraints,
            "jacobian": jacobian,
            "hessian": hessian,
            "hessian_product": hessian_product,
        }
        for name, function in {"objective": objective, **optional}.items():
            if not callable(function) and (function is not None or name == "objective"):
                raise TypeError(f"{name} must be callable, not {type(function).__name__}")
        if constraints is None and jacobian is not None:
            raise ValueError("jacobian was given without constraints")
        x0 = finite_vector("x0", x0)
        p = None if p is None else finite_vector("p", p)
        m = 0
        if constraints is not None:
            start = np.clip(x0, *as_box("bounds", bounds, x0.size))
            with np.errstate(all="ignore"):
                m = np.asarray(constraints(start, *([] if p is None else [p.copy()]))).size
        self._define(
            Callables(x0.size, m, None if p is None else p.size, objective, **optional),
            x0=x0,
            bounds=bounds,
            constraint_bounds=constraint_bounds,
            regularizer=regularizer,
            row_sets=row_sets,
            p=p,
            variable_names=variable_names,
            constraint_names=constraint_names,
        )

    def _define(
        self,
        functions: Functions,
        *,
        x0: ArrayLike,
        bounds: BoundsLike | None = None,
        constraint_bounds: BoundsLike | None = None,
        regularizer: Regularizer | None = None,
        row_sets: RowSetsLike | None = None,
        p: ArrayLike | None = None,
        variable_names: Sequence[str] | None = None,
        constraint_names: Sequence[str] | None = None,
        maximize: bool = False,
    ) -> Self:
        """Check and keep the parts. With `maximize`, the functions give the negated objective."""
        self._functions = functions
        self.n, self.m = functions.n, functions.m
        for name, names, size in (
            ("variable_names", variable_names, self.n),
            ("constraint_names", constraint_names, self.m),
        ):
            if names is not None and len(names) != size:
                raise ValueError(f"{name} has length {len(names)}, expected {size}")
        sets = RowSets([] if row_sets is None else row_sets, self.m)
        self._row_sets = sets if sets.covered.any() else None
        if constraint_bounds is None and not sets.covered.all():
            raise ValueError("constraints need constraint_bounds, a pair (lower, upper)")
        if not self.m and constraint_bounds is not None and _has_rows(constraint_bounds):
            raise ValueError("constraint_bounds was given without constraints")
        if regularizer is not None and not isinstance(regularizer, Regularizer):
            raise TypeError(f"regularizer must come from alm.prox, not be {regularizer!r:.60}")
        self.variable_names, self.constraint_names = variable_names, constraint_names
        self.x0 = finite_vector("x0", x0, self.n, variable_names)
        self.p = finite_vector("p", [] if p is None else p)
        self.bounds = as_box("bounds", bounds, self.n, variable_names)
        self.constraint_bounds = as_box(
            "constraint_bounds", constraint_bounds, self.m, constraint_names
        )
        self.regularizer, self.maximize = regularizer, maximize
        if regularizer is not None:
            regularizer.check(self.bounds)
        sets.check(self.constraint_bounds)
        return self

    def _variable_name(self, i: int) -> str:
        return self.variable_names[i] if self.variable_names else f"x[{i}]"

    def _row_name(self, i: int) -> str:
        return self.constraint_names[i] if self.constraint_names else f"g[{i}]"

    def __repr__(self) -> str:
        return f"<alm.Problem with {self.n} variables and {self.m} constraints>"


def _has_rows(pair: BoundsLike) -> bool:
    return any(np.ndim(side) > 0 and np.size(side) > 0 for side in pair if side is not None)
