"""Find the active parts of a Pyomo model, and refuse those that are no part of an NLP."""

import math
from collections.abc import Sequence
from typing import Any, overload

import pyomo.environ as pyo
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock
from pyomo.core.base.block import BlockData
from pyomo.core.base.suffix import SuffixFinder
from pyomo.dae import DerivativeVar
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity
from pyomo.network import Arc, Port
from pyomo.repn.util import categorize_valid_components

from alm._typing import Vector
from alm._validation import as_vector

_UNDERSTOOD = {
    *(pyo.Block, pyo.Objective, pyo.Constraint, pyo.Var, pyo.Param, pyo.Expression, pyo.Suffix),
    *(pyo.Set, pyo.RangeSet, pyo.ExternalFunction, Port, Complementarity, ExternalGreyBoxBlock),
}
_BLOCKS = (pyo.Block, ExternalGreyBoxBlock)
_TRANSFORMATIONS = {
    Disjunct: "gdp.bigm",
    Disjunction: "gdp.bigm",
    Arc: "network.expand_arcs",
    pyo.LogicalConstraint: "core.logical_to_linear",
}


def active(model: Any, kind: type) -> list[Any]:
    """Each component of a kind once, in the order of declaration."""
    found = list(model.component_data_objects(kind, active=True, descend_into=_BLOCKS))
    return list(dict(zip(map(id, found), found, strict=True)).values())


def active_boxes(model: Any) -> list[Any]:
    return active(model, ExternalGreyBoxBlock)


def active_conditions(model: Any) -> list[Any]:
    """Without those that were declared and never given an expression."""
    return [item for item in active(model, Complementarity) if hasattr(item, "_args")]


def active_objective(model: Any) -> Any:
    """None also if a grey box holds the objective."""
    objectives = active(model, pyo.Objective)
    held = [(box, box.get_external_model()) for box in active_boxes(model)]
    every = objectives + [box for box, inner in held if inner is not None and inner.has_objective()]
    if len(every) > 1:
        names = ", ".join(objective.name for objective in every[:3])
        raise ValueError(f"the model has {len(every)} active objectives ({names}); keep one")
    return objectives[0] if objectives else None


def check_supported(model: Any) -> None:
    if not isinstance(model, BlockData):
        raise TypeError(f"model must be a model or block of pyomo.environ, not {type(model)}")
    if not model.parent_component().is_constructed():
        raise ValueError(f"the model {model.name} is abstract: call its create_instance() first")
    _, unknown = categorize_valid_components(model, valid=_UNDERSTOOD)
    for kind, items in unknown.items():
        name = _TRANSFORMATIONS.get(kind)
        advice = f"; apply a transformation such as {name} first" if name else ""
        raise ValueError(f"the {kind.__name__} {items[0].name} is not supported{advice}")
    # A discretisation turns the derivatives into plain variables.
    for derivative in model.component_objects(DerivativeVar, active=True):
        raise ValueError(
            f"the derivative {derivative.name} is not discretised; "
            "apply a transformation such as dae.collocation first"
        )


def suffix_values(model: Any, name: str, components: Sequence[Any]) -> Vector | None:
    """What an exported suffix holds for each component, or NaN. None if there is no such suffix."""
    suffixes = model.component_objects(pyo.Suffix, active=True, descend_into=True)
    if not any(item.local_name == name and item.export_enabled() for item in suffixes):
        return None
    finder = SuffixFinder(name, math.nan, context=model)
    found = [math.nan if item is None else finder.find(item) for item in components]
    return as_vector(f"the suffix {name}", [pyo.value(value) for value in found])


class Names(Sequence[str]):
    """Pyomo is slow to spell out a name, so this waits until a message or a pickle needs it."""

    def __init__(self, components: Sequence[Any]) -> None:
        self._components = components

    def __len__(self) -> int:
        return len(self._components)

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> list[str]: ...
    def __getitem__(self, index: int | slice) -> str | list[str]:
        if isinstance(index, slice):
            return [item.name for item in self._components[index]]
        return str(self._components[index].name)

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (self[:],)
