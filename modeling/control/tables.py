"""Arguments that may have a row for each stage. An error names the argument and the stage."""

from typing import Any

import numpy as np

from alm._typing import Box, Vector
from alm._validation import INFINITE_BOUND, as_box, as_vector, finite_vector
from alm.modeling.control.kernels.tables import plain_box, plain_table


def finite_table(name: str, value: Any, stages: range, size: int) -> Vector:
    """A new table from a number, one vector for all stages, or a row for each."""
    if (table := plain_table(value, len(stages), size)) is not None:
        return table
    if (table := _rows(name, value, stages, size, np.nan)) is None:
        return np.tile(finite_vector(name, value, size), (len(stages), 1))
    for k, i in np.argwhere(~np.isfinite(table)):
        raise ValueError(f"{name}[{i}] at stage {stages[k]} is {table[k, i]}; it must be finite")
    return table


def box_table(name: str, pair: Any, stages: range, size: int) -> Box:
    """The same for a pair of bounds. None stands for no bound."""
    if (box := plain_box(pair, len(stages), size, INFINITE_BOUND)) is not None:
        return box
    sides = as_pair(name, pair)
    lower = _rows(f"the lower side of {name}", sides[0], stages, size, -np.inf)
    upper = _rows(f"the upper side of {name}", sides[1], stages, size, np.inf)
    if lower is None and upper is None:
        lower, upper = as_box(name, pair, size)
        return np.tile(lower, (len(stages), 1)), np.tile(upper, (len(stages), 1))
    boxes = [
        as_box(
            name,
            (sides[0] if lower is None else lower[row], sides[1] if upper is None else upper[row]),
            size,
            [f"at stage {stage}"] * size,
        )
        for row, stage in enumerate(stages)
    ]
    return np.array([low for low, _ in boxes]), np.array([high for _, high in boxes])


def as_pair(name: str, pair: Any) -> tuple[Any, Any]:
    try:
        lower, upper = (None, None) if pair is None else pair
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a pair (lower, upper), not {pair!r:.60}") from None
    return lower, upper


def _rows(name: str, value: Any, stages: range, size: int, missing: float) -> Vector | None:
    """The table, or None if the value is meant for all stages alike."""
    given = np.array(value, dtype=object) if isinstance(value, list | tuple) else np.asarray(value)
    if given.ndim == 0 or given.shape in ((size,), (size, 1), (1, size)):
        return None
    if given.shape == (len(stages), size) or (size == 1 and given.shape == (len(stages),)):
        entries = [missing if entry is None else entry for entry in given.ravel().tolist()]
        return as_vector(name, entries, given.size).reshape(-1, size)
    raise ValueError(
        f"{name} has shape {given.shape}, expected {(size,)} or {(len(stages), size)} "
        f"with a row for each of the stages {stages[0]} to {stages[-1]}"
    )
