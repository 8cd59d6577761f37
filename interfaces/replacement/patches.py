"""Changes to other libraries that an `ExitStack` takes back."""

from collections.abc import MutableMapping
from contextlib import ExitStack
from typing import Any


def set_attribute(undo: ExitStack, owner: Any, name: str, value: Any) -> None:
    undo.callback(_assign, owner, name, getattr(owner, name))
    _assign(owner, name, value)


def _assign(owner: Any, name: str, value: Any) -> None:
    # The wrappers of CasADi 3.7 hide a class's changes from Python's cache of methods, which then
    # points at freed ones. Looking up a name that cannot be in the cache mends that.
    hasattr(owner, f"not {name}")
    setattr(owner, name, value)


def set_item(undo: ExitStack, owner: MutableMapping[str, Any], name: str, value: Any) -> None:
    if name in owner:
        undo.callback(owner.__setitem__, name, owner[name])
    else:
        undo.callback(owner.pop, name, None)
    owner[name] = value
