"""Turn Pyomo's grey-box blocks into rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from alm.modeling.external.grey_box import GreyBox
from alm.modeling.pyomo.walker import Walker


@dataclass(frozen=True)
class BoxRow:
    """Stands in for a constraint."""

    block: Any
    name: str


def add_boxes(walker: Walker, first_row: int, blocks: Sequence[Any]) -> list[BoxRow]:
    """A row for each equation, and then for each output less its variable. All are zero."""
    rows: list[BoxRow] = []
    for block in blocks:
        if (model := block.get_external_model()) is None:
            raise ValueError(f"the grey box {block.name} has no model: call set_external_model")
        for variable in block.inputs.values():
            walker.node(variable)
        equations = model.equality_constraint_names()
        rows += [BoxRow(block, f"{block.name}.{name}") for name in equations]
        for name, variable in zip(model.output_names(), block.outputs.values(), strict=True):
            walker.add(first_row + len(rows), -1.0, variable)
            rows.append(BoxRow(block, f"{block.name}.output_constraints[{name}]"))
    return rows


def boxes_of(
    blocks: Sequence[Any], first_row: int, variables: list[Any], parameters: list[Any]
) -> list[GreyBox]:
    boxes: list[GreyBox] = []
    places = {id(item): k for k, item in enumerate(variables + parameters)} if blocks else {}
    for block in blocks:
        inputs = np.array([places[id(variable)] for variable in block.inputs.values()])
        start = np.array([_start(variable) for variable in block.inputs.values()], dtype=float)
        box = GreyBox(block.name, block.get_external_model(), inputs, first_row, start)
        first_row += int(np.count_nonzero(box.rows >= 0))
        if box.rows.size:
            boxes.append(box)
    return boxes


def scaling_factors(blocks: Sequence[Any]) -> list[float]:
    """For the rows, with NaN where a model gives none."""
    factors: list[float] = []
    for model in (block.get_external_model() for block in blocks):
        for given, count in (
            (model.get_equality_constraint_scaling_factors(), model.n_equality_constraints()),
            (model.get_output_constraint_scaling_factors(), model.n_outputs()),
        ):
            factors += np.broadcast_to(math.nan if given is None else given, count).tolist()
    return factors


def _start(variable: Any) -> float:
    lower, upper = variable.bounds
    value = variable.value or 0.0
    return float(
        min(max(value, value if lower is None else lower), math.inf if upper is None else upper)
    )
