"""The answer of `MPC.step`."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from alm._typing import Vector
from alm.modeling.control.limit import Boxes, unpacked
from alm.modeling.control.normal_form import NormalForm
from alm.result import Result


@dataclass(frozen=True, eq=False)
class ControlStep:
    """The input to apply, and the plan behind it.

    Attributes
    ----------
    u
        The input to apply. It lies inside the input bounds, whatever the status.
    states, inputs
        The prediction, with N + 1 and N rows.
    result
        The status, the certificate and the statistics of the solve.
    """

    u: Vector
    states: Vector
    inputs: Vector
    result: Result

    if TYPE_CHECKING:
        _z: ClassVar[Vector]
        _hidden: ClassVar[Vector]
        _form: ClassVar[NormalForm]
        _parameters: ClassVar[Vector | None]
        _boxes: ClassVar[Boxes]

    @classmethod
    def _of(
        cls,
        answer: tuple[Vector, Vector, Vector, Result],
        form: NormalForm,
        parameters: Vector | None,
        boxes: Boxes,
    ) -> "ControlStep":
        """A control loop seldom reads the plan, so that waits until it is asked for."""
        own = (step := cls.__new__(cls)).__dict__
        own["u"], own["_z"], own["_hidden"], own["result"] = answer
        own["_form"], own["_parameters"], own["_boxes"] = form, parameters, boxes
        return step

    def __getattr__(self, name: str) -> Any:
        if name not in ("states", "inputs"):
            raise AttributeError(f"a ControlStep has no attribute {name!r}")
        z, form = self._z, self._form
        part = z[:, : form.ocp.n_states] if name == "states" else z[:-1, form.nx : form.nz]
        return self.__dict__.setdefault(name, part.copy())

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
            for name, (lower, upper) in unpacked(self._boxes, self._form.ocp.limits).items()
            if (values := self._values.get(name)) is not None
        }

    @cached_property
    def _values(self) -> dict[str, Vector]:
        return self._form.evaluate(self._z[:, : self._form.nz], self._hidden, self._parameters)
