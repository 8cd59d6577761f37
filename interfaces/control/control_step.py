"""The answer of `MPC.step`."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from alm._typing import Box, Vector
from alm.modeling.control.normal_form import NormalForm
from alm.result import Result


class ControlStep:
    """The input to apply, and the plan behind it. The plan is read when it is first asked for.

    Attributes
    ----------
    u
        The input to apply. It lies inside the input bounds, whatever the status.
    result
        The status, the certificate and the statistics of the solve.
    """

    def __init__(
        self,
        u: Vector,
        z: Vector,
        hidden: Vector,
        result: Result,
        form: NormalForm,
        parameters: Vector | None,
        boxes: Mapping[str, Box],
    ) -> None:
        self.u, self.result, self._z, self._hidden = u, result, z, hidden
        self._form, self._parameters, self._boxes = form, parameters, boxes

    @cached_property
    def states(self) -> Vector:
        """The prediction, with N + 1 rows."""
        return self._z[:, : self._form.ocp.n_states].copy()

    @cached_property
    def inputs(self) -> Vector:
        """The plan, with N rows."""
        return self._z[:-1, self._form.nx : self._form.nz].copy()

    @property
    def algebraic_states(self) -> Vector:
        """At the start of each of the N stages."""
        return self._values["algebraic"]

    @cached_property
    def times(self) -> Vector:
        """Of the N + 1 states, from now. Discrete dynamics count time in steps."""
        times: Vector = np.r_[0.0, self._form.ocp.time_steps.cumsum()]
        if self._form.ocp.has_free_time:
            times = times / times[-1] * self._z[0, self._form.given]
        return times

    @property
    def final_time(self) -> float:
        return float(self.times[-1])

    @cached_property
    def slacks(self) -> dict[str, Vector]:
        """For each constraint, by its name in `soft`: by how much the plan violates it.

        There is a row for each stage where it holds. A hard one shows where a step is infeasible.
        """
        return {
            name: np.maximum(0.0, np.maximum(lower - values, values - upper))
            for name, (lower, upper) in self._boxes.items()
            if (values := self._values.get(name)) is not None
        }

    @cached_property
    def _values(self) -> dict[str, Vector]:
        return self._form.evaluate(self._z[:, : self._form.nz], self._hidden, self._parameters)

    def __repr__(self) -> str:
        return f"ControlStep(u={self.u!r}, result={self.result!r})"
