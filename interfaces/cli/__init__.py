"""The `alm` command."""

from alm.interfaces.cli.commands import main

__all__ = ["main"]
