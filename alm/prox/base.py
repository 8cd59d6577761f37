"""The interface of a nonsmooth term."""

from abc import ABC, abstractmethod

from alm._typing import Box, Vector


class Regularizer(ABC):
    """A function h with a cheap proximal mapping."""

    @abstractmethod
    def value(self, x: Vector) -> float:
        """h(x)."""

    @abstractmethod
    def prox(self, v: Vector, gamma: float) -> Vector:
        """A minimiser of h(x) + ‖x − v‖² / (2γ)."""

    def check(self, bounds: Box) -> None:  # noqa: B027
        """Raise ValueError if h does not fit variables with these bounds."""
