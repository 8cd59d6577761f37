"""JSON that every parser reads."""

import json
import math
from typing import Any


def strict_json(item: Any, indent: int | None = None) -> str:
    """JSON has neither NaN nor infinity: they become null."""
    return json.dumps(_finite(item), indent=indent, allow_nan=False)


def _finite(item: Any) -> Any:
    if isinstance(item, dict):
        return {key: _finite(value) for key, value in item.items()}
    if isinstance(item, list):
        return [_finite(value) for value in item]
    return None if isinstance(item, float) and not math.isfinite(item) else item
