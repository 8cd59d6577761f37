"""Optimal control problems, by single or multiple shooting."""

from alm.modeling.control.direction import RiccatiDirection

__all__ = ["RiccatiDirection"]
