"""`alm run`. Nothing heavy is imported before it runs."""

import argparse
import atexit
import builtins
import contextlib
import os
import pkgutil
import runpy
import sys
import types
from importlib.machinery import SourceFileLoader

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


def run(arguments: argparse.Namespace, owns_process: bool) -> int:
    """Returns the script's exit code. The table follows however the script ends.

    If the process ends with the command, the script's threads and exit handlers come first.
    """
    from alm.interfaces.comparison.script import ScriptComparison
    from alm.interfaces.ipopt.audience import listening
    from alm.interfaces.replacement.patches import set_attribute, set_item
    from alm.interfaces.replacement.replace import replace_ipopt

    words, comparison, stream = _words(arguments), ScriptComparison(), sys.stdout
    folder = os.getcwd() if arguments.is_module else os.path.dirname(os.path.realpath(words[0]))
    with contextlib.ExitStack() as undo:
        if arguments.compare:  # the script may redirect `sys.stdout`
            undo.callback(
                lambda: stream.closed or print(f"\n{comparison}", file=stream, flush=True)
            )
            undo.enter_context(listening(comparison.add))
        undo.enter_context(replace_ipopt())
        set_attribute(undo, sys, "argv", list(words))
        set_attribute(undo, sys, "path", [folder, *sys.path])
        set_item(undo, sys.modules, "__main__", types.ModuleType("__main__"))
        if owns_process:
            atexit.register(undo.pop_all().close)
        return _exit_code(words[0], arguments.is_module)


def _words(arguments: argparse.Namespace) -> list[str]:
    words: list[str] = arguments.words
    return words[words[:1] == ["--"] :]


def _execute(script: str, is_module: bool) -> None:
    if is_module:
        runpy.run_module(script, run_name="__main__", alter_sys=True)
    elif script.endswith(".pyc") or pkgutil.get_importer(script):  # a folder or a zip file
        runpy.run_path(os.path.abspath(script), run_name="__main__")
    else:  # `runpy` cannot make `__file__` absolute, as Python does, and leave `argv` as it is
        loader = SourceFileLoader("__main__", path := os.path.join(os.getcwd(), script))
        names = vars(sys.modules["__main__"])
        names.update(__file__=path, __loader__=loader, __builtins__=builtins, __cached__=None)
        exec(compile(loader.get_data(path), path, "exec", dont_inherit=True), names)


def _exit_code(script: str, is_module: bool) -> int:
    try:
        _execute(script, is_module)
    except SystemExit as ending:
        if isinstance(ending.code, int | None):
            return ending.code or 0
        print(ending.code, file=sys.stderr)
        return FAILED
    except (Exception, KeyboardInterrupt) as error:
        frames = error.__traceback__
        while frames and frames.tb_frame.f_globals.get("__name__") in (__name__, "runpy"):
            frames = frames.tb_next
        sys.excepthook(type(error), error.with_traceback(frames), frames)
        return INTERRUPTED if isinstance(error, KeyboardInterrupt) else FAILED
    return 0
