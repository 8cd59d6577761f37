"""Bounds on one expression, at the stages where they hold."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from alm._typing import Box, Vector
from alm.modeling.casadi.evaluation import Call, over_stages
from alm.modeling.control.tables import box_table

Boxes = Mapping[str, Box | bytes]  # by the names of limits; some are packed


@dataclass(frozen=True, eq=False)
class Limit:
    """A violation v costs `linear`·v + `quadratic`·v²/2, where the first is infinite if hard.

    Attributes
    ----------
    argument
        The name under which the bounds are given.
    box
        A row for each of the stages. A side that is one of the `functions` of p is infinite here.
    """

    argument: str
    stages: range
    box: Box
    functions: tuple[Any, Any]
    linear: Vector
    quadratic: Vector

    @cached_property
    def size(self) -> int:
        return self.linear.size

    @property
    def is_hard(self) -> Any:
        return self.linear == np.inf

    @cached_property
    def follows_parameters(self) -> bool:
        return any(function is not None for function in self.functions)

    @cached_property
    def is_bounded(self) -> Any:
        """For each component, whether it has a bound. With none at all, each is waiting for one."""
        bounded = np.isfinite(self.box).any(axis=(0, 1))
        return bounded | (self.follows_parameters or not bounded.any())


class Follower:
    """Finds the bounds of a limit that depends on the parameters."""

    def __init__(self, limit: Limit, n_parameters: int) -> None:
        self.limit, count = limit, len(limit.stages)
        self._parameters = np.zeros((count, n_parameters))
        self._sides = limit.box[0].copy(), limit.box[1].copy()
        self._calls: list[Call] = []
        for function, side in zip(limit.functions, self._sides, strict=True):
            if function is not None:
                p = (ca.SX if function.is_a("SXFunction") else ca.MX).sym("p", n_parameters)
                dense = ca.Function("bound", [p], [side_value(function, p, limit.size)])
                self._calls.append(
                    over_stages(dense, count, [self._parameters.ravel()], [side.ravel()])
                )

    def __call__(self, parameters: Vector) -> Box:
        limit = self.limit
        self._parameters[:] = parameters[limit.stages.start : limit.stages.stop]
        for call in self._calls:
            call()
        return box_table(limit.argument, self._sides, limit.stages, limit.size)

    def __reduce__(self) -> tuple[Any, ...]:
        return Follower, (self.limit, self._parameters.shape[1])


def unpacked(boxes: Boxes, limits: Mapping[str, Limit]) -> dict[str, Box]:
    def sides(packed: bytes, limit: Limit) -> Box:
        lower, upper = np.frombuffer(packed).reshape(2, len(limit.stages), limit.size)
        return lower, upper

    return {n: sides(box, limits[n]) if isinstance(box, bytes) else box for n, box in boxes.items()}


def side_value(function: Any, p: Any, size: int) -> Any:
    """A function with one value bounds all components alike."""
    value = ca.densify(ca.vec(function(p)))
    return ca.repmat(value, size // value.numel(), 1)
