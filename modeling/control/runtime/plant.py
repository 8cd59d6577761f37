"""An optimal control problem in the solver's terms: its sizes, its columns and its tables."""

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from alm._typing import Box, Indices, Vector
from alm.modeling.control.normal_form import STATE_LIMITS, NormalForm
from alm.modeling.control.runtime.driver import layout

# In the order of the solver's rows. The last holds only at the last stage.
ROWS = ("state_constraint", "mixed_constraint", "rate_bounds", "terminal_constraint")
HOST_TABLES = ("state", "lower", "upper", "limited", "linear", "quadratic")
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

    def __init__(self, form: NormalForm) -> None:
        self.form, self.ocp, self.first_row = form, form.ocp, padded(form.nz)
        limits = self.ocp.limits
        variables = {
            "input_bounds": np.arange(form.nx, form.nz, dtype=np.intc),
            "state_bounds": np.arange(self.ocp.n_states, dtype=np.intc),
            "final_time_bounds": np.arange(form.given, form.nx, dtype=np.intc),
        }
        self.columns: dict[str, Indices] = {n: v for n, v in variables.items() if n in limits}
        self.rows: list[tuple[str, int]] = []
        for name in filter(limits.__contains__, ROWS):
            self._place(name)
        self.first_defect = self.first_row + padded(len(self.rows))
        self.limited = np.sort(np.concatenate(list(self.columns.values())))
        self.sizes = {
            "horizon": form.horizon,
            "states": form.nx,
            "inputs": form.nu,
            "parameters": form.n_parameters,
            "given": form.given,
            "hidden": form.n_hidden,
            "rows": len(self.rows),
            "running_rows": sum(name != ROWS[-1] for name, _ in self.rows),
            "limits": self.limited.size,
        }
        width = self.first_defect + form.n_hidden + 10
        if (form.horizon + 2) * (8 * width**2 + form.n_parameters) > LARGEST_MEMORY:
            raise ValueError(f"{self.ocp!r} is too large for multiple shooting")
        self.places, self.length = layout(self.sizes)

    def _place(self, name: str) -> None:
        """A state constraint that is just a state becomes a bound, which costs less than a row."""
        stage, columns = self.form.terminal, list[int]()
        may_bound = name == "state_constraint" and "state_bounds" not in self.columns
        for i in range(self.ocp.limits[name].size):
            same = [
                j
                for j in range(self.ocp.n_states if may_bound else 0)
                if j not in columns and ca.is_equal(stage.limited[name][i], stage.z[j])
            ]
            columns.append(same[0] if same else self.first_row + len(self.rows))
            self.rows += [] if same else [(name, i)]
        self.columns[name] = np.array(columns, np.intc)

    def view(self, memory: Vector, name: str) -> Vector:
        start, rows, width = self.places[name]
        return memory[start : start + rows * width].reshape(rows, width)

    def tables(self, parameters: Vector | None, boxes: Mapping[str, Box]) -> dict[str, Vector]:
        """The arrays that the host fills, as they are after a reset."""
        tables = {name: np.zeros(self.places[name][1:]) for name in HOST_TABLES}
        tables["lower"][:], tables["upper"][:], tables["linear"][:] = -np.inf, np.inf, np.inf
        for name, limit in self.ocp.limits.items():
            place = slice(limit.stages.start, limit.stages.stop), (columns := self.columns[name])
            tables["lower"][place], tables["upper"][place] = boxes[name]
            tables["linear"][0, columns] = limit.linear
            tables["quadratic"][0, columns] = limit.quadratic
        tables["limited"][0] = self.limited
        if self.form.has_rates:
            tables["state"][0, self.ocp.n_states : self.form.given] = self.ocp.first_input
        guess, table = self.form.guess(self.ocp.guess), self.form.parameter_table(parameters)
        return tables | {"guess": guess, "parameters": table}

    def row_values(self, terminal: bool) -> Any:
        """The rows of a stage. The given state has no limits, and may lie outside their domain."""
        stage = self.form.terminal if terminal else self.form.running
        values = [
            stage.limited[name][i] if name in stage.limited else 0
            for name, i in self.rows[: self.sizes["rows" if terminal else "running_rows"]]
        ]
        for r, (name, _) in enumerate(self.rows):
            if name in STATE_LIMITS and not terminal:
                values[r] = ca.if_else(stage.p[-1], values[r], 0)
        return ca.vertcat(self.form.symbol(0, 1), *values)
