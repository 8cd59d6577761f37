"""An optimal control problem in the solver's terms: its sizes, its columns and its tables."""

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from alm._typing import Indices, Vector
from alm.modeling.control.description import Limit
from alm.modeling.control.runtime.driver import layout
from alm.modeling.control.stages import STATE_LIMITS, Stages

# In the order of the solver's rows. The last holds only at the last stage.
ROWS = ("state_constraint", "mixed_constraint", "rate_bounds", "terminal_constraint")
LARGEST_MEMORY = 2**31 - 1  # numbers; the solver's indices are of C's int


def padded(size: int) -> int:
    return -(-size // 4) * 4


class Plant:
    """A stage has columns for z = (x, u), for the rows, and for the defects of the dynamics.

    Attributes
    ----------
    columns
        For each limit, where its components are.
    rows
        For each row, its limit and its component there.
    """

    def __init__(self, stages: Stages) -> None:
        self.stages, self.ocp = stages, stages.ocp
        ocp, self.first_row = self.ocp, padded(stages.nz)
        self.limits = {"input_bounds": Limit(*ocp.input_box, np.full(ocp.n_inputs, np.inf))}
        self.limits |= ocp.limits
        self.columns: dict[str, Indices] = {"input_bounds": stages.nx + np.arange(ocp.n_inputs)}
        self.rows: list[tuple[str, int]] = []
        if "state_bounds" in ocp.limits:
            self.columns["state_bounds"] = np.arange(ocp.n_states)
        for name in filter(ocp.limits.__contains__, ROWS):
            self._place(name)
        self.first_defect = self.first_row + padded(len(self.rows))
        self.limited = np.sort(np.concatenate(list(self.columns.values())))
        self.sizes = {
            "horizon": stages.horizon,
            "states": stages.nx,
            "inputs": stages.nu,
            "parameters": stages.n_parameters,
            "given": stages.nx,
            "rows": len(self.rows),
            "running_rows": sum(name != ROWS[-1] for name, _ in self.rows),
            "limits": self.limited.size,
        }
        if 8 * (stages.horizon + 2) * (self.first_defect + 10) ** 2 > LARGEST_MEMORY:
            raise ValueError(f"{ocp!r} is too large for multiple shooting")
        self.places, self.length = layout(self.sizes)

    def _place(self, name: str) -> None:
        """A state constraint that is just a state becomes a bound, which costs less than a row."""
        stage, columns = self.stages.terminal, list[int]()
        may_bound = name == "state_constraint" and "state_bounds" not in self.columns
        for i in range(self.limits[name].weight.size):
            same = [
                j
                for j in range(self.ocp.n_states if may_bound else 0)
                if j not in columns and ca.is_equal(stage.limited[name][i], stage.z[j])
            ]
            columns.append(same[0] if same else self.first_row + len(self.rows))
            self.rows += [] if same else [(name, i)]
        self.columns[name] = np.array(columns, np.intp)

    def view(self, memory: Vector, name: str) -> Vector:
        start, rows, width = self.places[name]
        return memory[start : start + rows * width].reshape(rows, width)

    def stages_of(self, name: str) -> slice:
        """Where this limit holds."""
        if name == "terminal_constraint":
            return slice(-1, None)
        return slice(1, None) if name in STATE_LIMITS else slice(-1)

    @cached_property
    def tables(self) -> dict[str, Vector]:
        """The arrays that the host fills, as they are after a reset."""
        ocp, stages = self.ocp, self.stages
        names = ("state", "guess", "parameters", "lower", "upper", "limited", "linear", "quadratic")
        tables = {name: np.zeros(self.places[name][1:]) for name in names}
        tables["lower"][:], tables["upper"][:], tables["linear"][:] = -np.inf, np.inf, np.inf
        for name, limit in self.limits.items():
            columns, is_hard = self.columns[name], limit.weight == np.inf
            tables["lower"][self.stages_of(name), columns] = limit.lower
            tables["upper"][self.stages_of(name), columns] = limit.upper
            tables["linear"][0, columns] = np.where(is_hard, np.inf, 0.0)
            tables["quadratic"][0, columns] = np.where(is_hard, 0.0, limit.weight)
        tables["limited"][0] = self.limited
        tables["guess"][0, stages.nx :] = ocp.guess
        if self.last_input >= 0:
            tables["state"][0, self.last_input :] = ocp.guess
        tables["parameters"][1:, -1] = 1.0
        if ocp.default_parameters is not None:
            tables["parameters"][:, :-1] = ocp.default_parameters
        return tables

    @property
    def last_input(self) -> int:
        """Where the state holds the input before, or -1."""
        return self.ocp.n_states if self.stages.nx > self.ocp.n_states else -1

    def row_values(self, terminal: bool) -> Any:
        """The rows of a stage. The given state has no limits, and may lie outside their domain."""
        stage = self.stages.terminal if terminal else self.stages.running
        values = [
            stage.limited[name][i] if name in stage.limited else 0
            for name, i in self.rows[: self.sizes["rows" if terminal else "running_rows"]]
        ]
        for r, (name, _) in enumerate(self.rows):
            if name in STATE_LIMITS and not terminal:
                values[r] = ca.if_else(stage.p[-1], values[r], 0)
        return ca.vertcat(stage.symbol(0, 1), *values)
