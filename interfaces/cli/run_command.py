"""`alm run`. Nothing heavy is imported before it runs."""

import argparse
import contextlib
import os
import runpy
import sys
import traceback

FAILED, INTERRUPTED = 1, 130


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--compare", action="store_true", help="solve each problem with IPOPT too, and tabulate")
    add("-m", dest="is_module", action="store_true", help="SCRIPT is a module, as for python -m")
    add("words", nargs=argparse.REMAINDER, metavar="SCRIPT [ARGS]", help="as for python")


def check(arguments: argparse.Namespace) -> int:
    """Raises ValueError if there is nothing to run."""
    if not (words := _words(arguments)):
        raise ValueError("run needs a script: alm run [--compare] SCRIPT [ARGS]")
    if not arguments.is_module and not os.path.exists(words[0]):
        raise ValueError(f"{words[0]}: there is no such script")
    return 0


def run(arguments: argparse.Namespace) -> int:
    """Returns the script's exit code. The table follows however the script ends."""
    from alm.interfaces.comparison.script import ScriptComparison
    from alm.interfaces.ipopt.audience import listening
    from alm.interfaces.replacement.replace import replace_ipopt

    comparison = ScriptComparison()
    audience = listening(comparison.add) if arguments.compare else contextlib.nullcontext()
    with replace_ipopt(), audience:
        code = _exit_code(_words(arguments), arguments.is_module)
    if arguments.compare:
        print(f"\n{comparison}", flush=True)
    return code


def _words(arguments: argparse.Namespace) -> list[str]:
    words: list[str] = arguments.words
    return words[words[:1] == ["--"] :]


def _exit_code(words: list[str], is_module: bool) -> int:
    argv, path = sys.argv, sys.path[:]
    folder = os.getcwd() if is_module else os.path.dirname(os.path.realpath(words[0]))
    sys.argv, sys.path[:0] = list(words), [folder]
    try:
        if is_module:
            runpy.run_module(words[0], run_name="__main__", alter_sys=True)
        else:
            runpy.run_path(words[0], run_name="__main__")
    except SystemExit as ending:
        if isinstance(ending.code, int | None):
            return ending.code or 0
        print(ending.code, file=sys.stderr)
        return FAILED
    except (Exception, KeyboardInterrupt) as error:
        frames = error.__traceback__
        while frames and frames.tb_frame.f_globals.get("__name__") in (__name__, "runpy"):
            frames = frames.tb_next
        traceback.print_exception(type(error), error, frames)
        return INTERRUPTED if isinstance(error, KeyboardInterrupt) else FAILED
    finally:
        sys.argv, sys.path[:] = argv, path
    return 0
