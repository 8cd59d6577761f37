"""The inputs and outputs of `casadi.nlpsol`: their names, shapes and defaults."""

import math
from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from alm._typing import Vector
from alm._validation import as_vector
from alm.problem import Problem

# In CasADi's order, with the part of the problem that gives the shape, and an input's default.
INPUTS = {
    "x0": ("x", 0.0),
    "p": ("p", 0.0),
    "lbx": ("x", -math.inf),
    "ubx": ("x", math.inf),
    "lbg": ("g", -math.inf),
    "ubg": ("g", math.inf),
    "lam_x0": ("x", 0.0),
    "lam_g0": ("g", 0.0),
}
OUTPUTS = {"x": "x", "f": "f", "g": "g", "lam_x": "x", "lam_g": "g", "lam_p": "p"}


class Signature:
    """Converts between CasADi's matrices and our vectors, column by column."""

    def __init__(self, parts: Mapping[str, Any], problem: Problem) -> None:
        self.shapes = {"x": (problem.n, 1), "p": (problem.p.size, int("p" in parts))}
        for part in "xp":  # a matrix of symbols keeps its shape
            if isinstance(parts.get(part), ca.SX | ca.MX):
                self.shapes[part] = parts[part].shape
        self.shapes |= {"f": (1, 1), "g": (problem.m, 1)}

    def vector(self, name: str, value: Any) -> Vector:
        """An input as CasADi reads it: a scalar is repeated, and an empty one means zero."""
        part, default = INPUTS[name]
        shape, value = self.shapes[part], default if value is None else getattr(value, "cat", value)
        if isinstance(value, list | tuple) and shape[1] == 1 and any(map(_is_block, value)):
            value = ca.vertcat(*value)
        try:
            array = value.full() if isinstance(value, ca.DM) else np.asarray(value)
        except ValueError:
            raise ValueError(f"{name} has rows of different lengths") from None
        if array.size <= 1:
            value = array.item() if array.size else 0.0
        else:
            value = array.ravel(order="F") if array.shape == shape else array
        return as_vector(name, value, shape[0] * shape[1])

    def outputs(self, *values: Any) -> dict[str, Any]:
        return {
            name: ca.DM(np.reshape(value, self.shapes[part], order="F"))
            for (name, part), value in zip(OUTPUTS.items(), values, strict=True)
        }


def _is_block(entry: Any) -> bool:
    return isinstance(entry, ca.DM | np.ndarray)
