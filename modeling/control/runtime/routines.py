"""The plant's functions as the solver calls them: from its memory, and into it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from alm._kernels.lanes import OPERATIONS, Program
from alm._typing import Indices, Vector
from alm.modeling.casadi.evaluation import Call, instructions
from alm.modeling.casadi.foreign_calls import bind, by_differences, underivable_part
from alm.modeling.control.runtime.plant import Plant

FUNCTIONS = ("constants", "residuals", "derivatives")  # in the order of their numbers in C
INPUT, OUTPUT = OPERATIONS.index("INPUT"), OPERATIONS.index("OUTPUT")

Part = tuple[str, Indices, Any]  # an array of the solver, columns of it, and what is in them


@dataclass(frozen=True, eq=False)
class Routine:
    """A function of one stage. Each argument and result lies in some columns of an array."""

    function: Any
    places: Sequence[tuple[str, Indices]]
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
    horizon, found = plant.stages.horizon, [list[Routine]() for _ in FUNCTIONS]
    for terminal, stages in ((False, range(horizon)), (True, range(horizon, horizon + 1))):
        arguments, *results = _expressions(plant, terminal)
        for name, parts, same_kind in zip(FUNCTIONS, results, found, strict=True):
            if parts := [part for part in parts if part[1].size]:
                inputs, outputs = ([value for *_, value in side] for side in (arguments, parts))
                function = ca.Function(name, inputs, outputs, {"cse": True})
                same_kind.append(Routine(function, [p[:2] for p in arguments + parts], stages))
    return found


def _expressions(plant: Plant, terminal: bool) -> list[list[Part]]:
    """The arguments, and the results of each of `FUNCTIONS`."""
    stage = plant.stages.terminal if terminal else plant.stages.running
    z, p, cost = stage.z, stage.p, stage.own_cost
    successor, rows = stage.successor, plant.row_values(terminal)
    outputs = ca.densify(ca.vertcat(successor, rows))
    y = stage.symbol.sym("y", outputs.numel())
    of_z = np.arange(z.numel())
    of_y = np.r_[
        plant.first_defect + np.arange(successor.numel()), plant.first_row + np.arange(rows.numel())
    ]
    cost, outputs = ca.cse([cost, outputs])
    slope = ca.densify(ca.gradient(cost, z))
    gradient = slope + ca.gradient(ca.dot(y, outputs), z)
    residuals = [
        ("costs", np.zeros(1, np.intp), cost),
        ("value", of_y, outputs),
        ("cost_gradient", of_z, slope),
        ("gradient", of_z, gradient),
    ]
    jacobian = ca.jacobian(outputs, z)
    matrices = {
        "dynamics": jacobian[: successor.numel(), :],
        "jacobian": jacobian[successor.numel() :, :],
        "hessian": _hessian(gradient, [z, p, y]),
        "cost_hessian": _hessian(slope, [z, p, y]),
    }
    constants, derivatives = [], []
    for name, matrix in matrices.items():
        i, j = (np.array(side, np.intp) for side in matrix.sparsity().get_triplet())
        entries = ca.sparsity_cast(matrix, ca.Sparsity.dense(matrix.nnz(), 1))
        is_fixed = np.zeros(i.size, bool)
        if stage.symbol is ca.SX:
            is_fixed[:] = [entry.is_constant() for entry in entries.nonzeros()]
        for chosen, parts in ((is_fixed, constants), (~is_fixed, derivatives)):
            if which := np.flatnonzero(chosen).tolist():
                parts.append((name, (i * plant.first_row + j)[which], entries[which]))
    arguments = [("value", of_z, z), ("parameters", np.arange(p.numel()), p), ("dual", of_y, y)]
    return [arguments, constants, residuals, derivatives]


def _hessian(gradient: Any, arguments: list[Any]) -> Any:
    """The lower triangle. A part with first derivatives only gets differences."""
    try:
        return ca.tril(ca.jacobian(gradient, arguments[0], {"symmetric": True}))
    except RuntimeError as error:
        if underivable_part(error) is None:
            raise
    return ca.tril(ca.jacobian(by_differences(arguments, gradient), arguments[0]))
