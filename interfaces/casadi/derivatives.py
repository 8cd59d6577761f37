"""The derivatives of a solution as a CasADi graph, by the implicit function theorem.

The active bounds and rows stay active, and the Lagrangian stays stationary in the other variables.
Being a graph of the solver's outputs, the result can be differentiated again.
"""

import functools
from collections.abc import Sequence
from typing import Any

import casadi as ca

from alm.interfaces.casadi.signature import INPUTS, OUTPUTS
from alm.modeling.casadi.graph import Graph

Shapes = Sequence[tuple[int, int]]


class SolutionDerivatives:
    """Both methods return the inputs and outputs of the function that CasADi asks for."""

    def __init__(self, graph: Graph, inputs: Shapes, outputs: Shapes, sign: float) -> None:
        """The sign is −1 if f is maximised."""
        self._graph, self._inputs, self._outputs, self._sign = graph, inputs, outputs, sign

    def forward(self, count: int) -> tuple[list[Any], list[Any]]:
        nominal = _symbols([*self._inputs, *self._outputs])
        seeds = _symbols(self._inputs, count)
        changes = self._changes(nominal, _as_columns(seeds, self._inputs, count), count)
        return [*nominal, *seeds], _as_blocks(changes, self._outputs, count)

    def reverse(self, count: int) -> tuple[list[Any], list[Any]]:
        """The transpose of the forward map, which is linear in its seeds."""
        nominal = _symbols([*self._inputs, *self._outputs])
        seeds = _symbols(self._outputs, count)
        steps = [ca.MX.sym("step", rows * columns) for rows, columns in self._inputs]
        linear = ca.Function("linear", [*steps, *nominal], self._changes(nominal, steps, 1))
        weights = _as_columns(seeds, self._outputs, count)
        zeros = [ca.MX(*step.shape) for step in steps]
        unused = [ca.MX(*linear.size_out(i)) for i in range(linear.n_out())]
        adjoints = linear.reverse(count).call([*zeros, *nominal, *unused, *weights])
        return [*nominal, *seeds], _as_blocks(adjoints[: len(steps)], self._inputs, count)

    def _changes(self, nominal: list[Any], seeds: list[Any], count: int) -> list[Any]:
        """Those of the outputs for those of the inputs, with a column for each direction."""
        at = dict(zip([*INPUTS, *OUTPUTS], map(_column, nominal), strict=True))
        step = dict(zip(INPUTS, seeds, strict=True))
        n, m = self._graph.n, self._graph.m
        point = [at["x"], at["p"], at["lam_g"]]
        unused = [ca.MX(*self._conditions.size_out(i)) for i in range(self._conditions.n_out())]

        def change(dx: Any, dy: Any) -> Any:
            return self._conditions.forward(count).call([*point, *unused, dx, step["p"], dy])

        gradient, hessian, jacobian = self._matrices(*point)
        yields = _yields(at["x"], at["lam_g"], gradient, hessian, jacobian)

        def held(part: str) -> tuple[Any, Any]:
            """One where a bound is active, and the change of that bound."""
            value, push = at[part], self._sign * at[f"lam_{part}"] * yields[part]
            lower, upper = at[f"lb{part}"], at[f"ub{part}"]
            above = push > ca.fmax(upper - value, 0)
            below = ca.logic_or(-push > ca.fmax(value - lower, 0), lower == upper) * (1 - above)
            moved = ca.diag(above) @ step[f"ub{part}"] + ca.diag(below) @ step[f"lb{part}"]
            return ca.diag(above + below), moved

        (fixed, x_moved), (active, g_moved) = held("x"), held("g")
        # A variable in neither f nor an active row stays where it is.
        uses = ca.DM.ones(gradient.sparsity()) + ca.DM.ones(jacobian.sparsity()).T @ ca.sum2(active)
        fixed = ca.diag(ca.logic_or(ca.sum2(fixed), uses == 0))
        free, inactive = ca.MX.eye(n) - fixed, ca.MX.eye(m) - active
        matrix = ca.blockcat(
            [[free @ hessian + fixed, free @ jacobian.T], [active @ jacobian, inactive]]
        )
        _, g_by_p, gradient_by_p, _ = change(ca.MX(n, count), ca.MX(m, count))
        right = ca.vertcat(x_moved - free @ gradient_by_p, g_moved - active @ g_by_p)
        dx, dy = ca.vertsplit(_solve(matrix, right), [0, n, n + m])
        df, dg, by_x, by_p = change(dx, dy)
        return [dx, df, dg, -fixed @ by_x, dy, -by_p]

    @functools.cached_property
    def _conditions(self) -> Any:
        """f, g, and the Lagrangian's gradients by x and by p."""
        graph = self._graph
        lagrangian = graph.f + ca.dot(graph.y, graph.g)
        outputs = graph.f, graph.g, *(ca.gradient(lagrangian, by) for by in (graph.x, graph.p))
        return ca.Function("conditions", [graph.x, graph.p, graph.y], [*map(ca.densify, outputs)])

    @functools.cached_property
    def _matrices(self) -> Any:
        graph = self._graph
        hessian, _ = ca.hessian(graph.f + ca.dot(graph.y, graph.g), graph.x)
        outputs = [ca.jacobian(graph.f, graph.x).T, hessian, ca.jacobian(graph.g, graph.x)]
        return ca.Function("matrices", [graph.x, graph.p, graph.y], outputs)


def _yields(x: Any, y: Any, gradient: Any, hessian: Any, jacobian: Any) -> dict[str, Any]:
    """About how far each variable and row moves under a unit multiplier.

    With these, a multiplier can be compared with a gap whatever the units of f and g.
    """
    size, slopes = ca.fmax(ca.fabs(x), 1), ca.fabs(jacobian)
    forces = ca.fabs(gradient) + ca.fabs(hessian) @ size + slopes.T @ ca.fabs(y)
    shares = 1 / (forces + (forces == 0))
    return {"x": shares * size, "g": (slopes @ shares) * (slopes @ size)}


def _solve(matrix: Any, right: Any) -> Any:
    """CasADi's QR calls a matrix singular by an absolute limit, so it is equilibrated first."""
    rows = ca.diag(1 / ca.sum2(ca.fabs(matrix)))
    columns = ca.diag(1 / ca.sum1(ca.fabs(rows @ matrix)))
    return columns @ ca.solve(rows @ matrix @ columns, ca.densify(rows @ right), "qr")


def _symbols(shapes: Shapes, count: int = 1) -> list[Any]:
    return [ca.MX.sym("v", rows, columns * count) for rows, columns in shapes]


def _column(matrix: Any) -> Any:
    return ca.vec(matrix) if matrix.numel() else ca.MX(0, 1)


def _as_columns(blocks: Sequence[Any], shapes: Shapes, count: int) -> list[Any]:
    """CasADi sets the directions side by side, each in the shape of its input."""
    return [
        ca.reshape(block, rows * columns, count) if block.numel() else ca.MX(0, count)
        for block, (rows, columns) in zip(blocks, shapes, strict=True)
    ]


def _as_blocks(matrices: Sequence[Any], shapes: Shapes, count: int) -> list[Any]:
    return [
        ca.reshape(matrix, rows, columns * count)
        if matrix.numel()
        else ca.MX(rows, columns * count)
        for matrix, (rows, columns) in zip(matrices, shapes, strict=True)
    ]
