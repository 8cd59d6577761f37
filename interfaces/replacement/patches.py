"""Changes to other libraries that an `ExitStack` takes back."""

from collections.abc import MutableMapping
from contextlib import ExitStack
from typing import Any


def set_attribute(undo: ExitStack, owner: Any, name: str, value: Any) -> None:
    undo.callback(setattr, owner, name, getattr(owner, name))
    setattr(owner, name, value)


def set_item(undo: ExitStack, owner: MutableMapping[str, Any], name: str, value: Any) -> None:
    if name in owner:
        undo.callback(owner.__setitem__, name, owner[name])
    else:
        undo.callback(owner.pop, name, None)
    owner[name] = value
