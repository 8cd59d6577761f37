"""`solver.options`, which scripts treat as a dictionary with attributes."""

from collections.abc import Mapping
from typing import Any

from pyomo.common.config import ConfigDict


class OptionDict(ConfigDict):  # type: ignore[misc]
    """`config.solver_options` with the manners of a `Bunch`: plain values, and None if unset."""

    __slots__ = ()

    def __getitem__(self, name: str) -> Any:
        return super().__getitem__(name) if name in self else None

    def __getattr__(self, name: str) -> Any:
        return super().__getattr__(name) if name.startswith("_") else self[name]

    def get(self, name: str, default: Any = None) -> Any:
        return self.copy().get(name, default)

    def setdefault(self, name: str, default: Any = None) -> Any:
        self[name] = self.get(name, default)
        return self[name]

    def pop(self, name: str, *default: Any) -> Any:
        value = self.copy().pop(name, *default)
        if name in self:
            del self[name]
        return value

    def keys(self) -> Any:
        return self.copy().keys()

    def items(self) -> Any:
        return self.copy().items()

    def copy(self) -> dict[str, Any]:
        return {name: self[name] for name in self}

    def __or__(self, other: Mapping[str, Any]) -> dict[str, Any]:
        return {**self, **other}

    def __ror__(self, other: Mapping[str, Any]) -> dict[str, Any]:
        return {**other, **self}

    def __repr__(self) -> str:
        return repr(self.copy())
