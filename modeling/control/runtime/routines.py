"""The plant's functions as the solver calls them: from its memory, and into it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from alm._kernels.lanes import OPERATIONS, Program
from alm._typing import Indices, Vector
from alm.modeling.casadi.evaluation import Call, instructions
from alm.modeling.casadi.foreign_calls import bind, by_differences, underivable_part
from alm.modeling.control.limit import Limit, side_value
from alm.modeling.control.runtime.plant import Plant, padded

FUNCTIONS = ("constants", "equations", "residuals", "derivatives")  # as they are numbered in C
INPUT, OUTPUT = OPERATIONS.index("INPUT"), OPERATIONS.index("OUTPUT")

Columns = NDArray[np.integer[Any]]
Part = tuple[str, Columns, Any]  # an array of the solver, columns of it, and what is in them


@dataclass(frozen=True, eq=False)
class Routine:
    """A function of one stage. Each argument and result lies in some columns of an array."""

    function: Any
    places: Sequence[tuple[str, Columns]]
    stages: range

    @cached_property
    def program(self) -> tuple[Indices, Vector] | None:
        """Instructions whose entries are columns, unless the function has no scalar form."""
        parts = instructions(self.function) if self.function.is_a("SXFunction") else None
        if parts is None:
            return None
        code = parts[0].reshape(-1, 4)
        moves = (code[:, 0] == INPUT) | (code[:, 0] == OUTPUT)
        for i, (_, columns) in enumerate(self.places):
            mine = moves & (code[:, 2] == i)
            code[mine, 3] = columns[code[mine, 3]]
        return code, parts[1]

    def bind(self, plant: Plant, memory: Vector) -> Call:
        stages, count = slice(self.stages.start, self.stages.stop), len(self.stages)
        arrays = [plant.view(memory, name)[stages] for name, _ in self.places]
        if self.program is not None:
            return Program(*self.program, [array.ravel() for array in arrays], count)
        columns, inputs = [columns for _, columns in self.places], self.function.n_in()
        buffers = [np.zeros((count, part.size)) for part in columns]
        flat = [buffer.ravel() for buffer in buffers]
        evaluate = bind(self.function.map(count), flat[:inputs], flat[inputs:])
        parts = list(zip(arrays, columns, buffers, strict=True))

        def call() -> None:
            for array, part, buffer in parts[:inputs]:
                buffer[:] = array[:, part]
            evaluate()
            for array, part, buffer in parts[inputs:]:
                array[:, part] = buffer

        return call


def routines(plant: Plant) -> list[list[Routine]]:
    """For each of `FUNCTIONS`: that of the running stages and that of the last, where needed."""
    horizon, found = plant.form.horizon, [list[Routine]() for _ in FUNCTIONS]
    for terminal, stages in ((False, range(horizon)), (True, range(horizon, horizon + 1))):
        arguments, *results = _expressions(plant, terminal)
        arguments = [part for part in arguments if part[1].size]
        for name, parts, same_kind in zip(FUNCTIONS, results, found, strict=True):
            if parts := [part for part in parts if part[1].size]:
                inputs, outputs = ([value for *_, value in side] for side in (arguments, parts))
                function = ca.Function(name, inputs, outputs, {"cse": True})
                same_kind.append(Routine(function, [p[:2] for p in arguments + parts], stages))
    return found


def bound_routine(limit: Limit, n_parameters: int) -> Routine:
    """For one stage, from the array "given" into "least" and "most"."""
    p, places = ca.SX.sym("p", n_parameters), [("given", np.arange(n_parameters))]
    sides = {n: f for n, f in zip(("least", "most"), limit.functions, strict=True) if f is not None}
    function = ca.Function("bounds", [p], [side_value(f, p, limit.size) for f in sides.values()])
    return Routine(function, places + [(name, np.arange(limit.size)) for name in sides], range(1))


def _expressions(plant: Plant, terminal: bool) -> list[list[Part]]:
    """The arguments, and the results of each of `FUNCTIONS`.

    The unknowns w of an implicit step follow z, by the sensitivity that the solver has found.
    """
    stage, symbol = plant.form.terminal if terminal else plant.form.running, plant.form.symbol
    z, w, p, nx = stage.z, stage.hidden, stage.p, stage.successor.numel()
    cost, outputs = ca.cse([stage.cost, ca.vertcat(stage.successor, plant.row_values(terminal))])
    nz, nw, outputs = z.numel(), w.numel(), ca.densify(outputs)
    y, y_w, slopes = (symbol.sym("v", size) for size in (outputs.numel(), nw, nw * nz))
    of_z, of_w = np.arange(nz), np.arange(nw)
    of_y = np.r_[plant.first_defect + np.arange(nx), plant.first_row + np.arange(y.numel() - nx)]
    arguments = [
        ("value", of_z, z),
        ("parameters", np.arange(p.numel()), p),
        ("dual", of_y, y),
        ("hidden", of_w, w),
        ("hidden_dual", of_w, y_w),
        ("sensitivity", np.add.outer(plant.first_row * of_w, of_z).ravel(), slopes),
    ]
    symbols, both = [value for *_, value in arguments], ca.vertcat(z, w) if nw else z
    tangent = ca.vertcat(symbol.eye(nz), ca.reshape(slopes, nz, nw).T)

    def by_z(matrix: Any) -> Any:
        return matrix @ tangent if nw else matrix

    def curvature(gradient: Any) -> Any:
        return ca.tril(by_z(by_z(_hessian(gradient, both, symbols)).T))

    slope = ca.densify(ca.gradient(cost, both))
    gradient = slope + ca.gradient(ca.dot(y, outputs), both)
    residuals = [
        ("costs", np.zeros(1, np.intp), cost),
        ("value", of_y, outputs),
        ("cost_gradient", of_z, by_z(slope.T).T),
        ("gradient", of_z, by_z(gradient.T).T),
        ("hidden_gradient", of_w, gradient[nz:]),
    ]
    constants, equations, derivatives = list[Part](), list[Part](), list[Part]()
    if nw:
        gradient -= ca.gradient(ca.dot(y_w, stage.equations), both)
        sizes = ca.fmax(1, ca.fabs(plant.ocp.hidden_values(z[: plant.ocp.n_states], w)))
        equations += [("residual", of_w, ca.densify(stage.equations)), ("magnitude", of_w, sizes)]
        jacobian = ca.jacobian(stage.equations, both)
        _sort("by_hidden", jacobian[:, nz:], padded(nw), constants, equations)
        _sort("minus_by_z", -jacobian[:, :nz], plant.first_row, constants, equations)
    jacobian = by_z(ca.jacobian(outputs, both))
    for name, matrix in (
        ("dynamics", jacobian[:nx, :]),
        ("jacobian", jacobian[nx:, :]),
        ("hessian", curvature(gradient)),
        ("cost_hessian", curvature(slope)),
    ):
        _sort(name, matrix, plant.first_row, constants, derivatives)
    return [arguments, constants, equations, residuals, derivatives]


def _sort(name: str, matrix: Any, width: int, constants: list[Part], others: list[Part]) -> None:
    """Add the entries of a matrix, whose rows lie so far apart, to the one list or the other."""
    i, j = (np.array(side, np.intp) for side in matrix.sparsity().get_triplet())
    entries = ca.sparsity_cast(matrix, ca.Sparsity.dense(matrix.nnz(), 1))
    is_fixed = np.zeros(i.size, bool)
    if isinstance(entries, ca.SX):
        is_fixed[:] = [entry.is_constant() for entry in entries.nonzeros()]
    for chosen, parts in ((is_fixed, constants), (~is_fixed, others)):
        if which := np.flatnonzero(chosen).tolist():
            parts.append((name, (i * width + j)[which], entries[which]))


def _hessian(gradient: Any, variables: Any, arguments: list[Any]) -> Any:
    """A part with first derivatives only gets differences."""
    try:
        return ca.jacobian(gradient, variables, {"symmetric": True})
    except RuntimeError as error:
        if underivable_part(error) is None:
            raise
    return ca.jacobian(by_differences(arguments, gradient), variables)
