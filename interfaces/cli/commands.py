"""The parser of the `alm` command, and the commands `solve` and `cache`."""

import argparse
import contextlib
import dataclasses
import io
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import NoReturn

from alm._version import __version__
from alm.display import printable
from alm.inner.table import INNER_SOLVERS
from alm.interfaces.cli import compare_command, run_command
from alm.interfaces.ipopt.names import VERSION_TEXT
from alm.interfaces.ipopt.option_text import parse_arguments
from alm.interfaces.ipopt.options import translate_options
from alm.interfaces.output.files import check_output, write_whole
from alm.interfaces.output.strict_json import strict_json
from alm.modeling.compile import cache
from alm.problem import Problem
from alm.result import Result
from alm.solver import Solver

SUCCESS, NOT_SOLVED, BAD_INPUT = 0, 1, 2
INTERRUPTED, BROKEN_PIPE = 130, 141  # as a shell reports these signals

# The flags that are options of the solver.
_FLAGS = ("inner", "outer", "tol", "feasibility_tol", "max_iter", "max_time", "verbose")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    # A name that it cannot encode must not end the run.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if words[:1] != ["run"]:
        return _guarded(lambda: _ampl(words) if "-AMPL" in words else _command(words))
    # The script's own warnings and exceptions must appear as Python shows them.
    return _guarded(lambda: run_command.check(_parsed(words))) or run_command.run(
        _parsed(words), owns_process=argv is None
    )


def as_ipopt() -> int:
    """The `ipopt` executable that `replace_ipopt` puts on the PATH."""
    words = sys.argv[1:]
    if words in (["-v"], ["--version"]):
        print(f"Ipopt {VERSION_TEXT} (alm {__version__} in its place)")
        return SUCCESS
    return _guarded(lambda: _ampl(words, as_ipopt=True))


def _guarded(command: Callable[[], int]) -> int:
    """Turn bad input into one line and an exit code."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: _complain("warning", message)
        try:
            code = command()
            sys.stdout.flush()
            return code
        except KeyboardInterrupt:
            return INTERRUPTED
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # for the flush at exit
            return BROKEN_PIPE
        except OSError as error:
            _complain("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        except (ValueError, TypeError, ImportError) as error:
            _complain("error", error)
        except MemoryError:
            _complain("error", "out of memory")
    return BAD_INPUT


def _complain(kind: str, message: object) -> None:
    print(f"alm: {kind}: {printable(' '.join(str(message).splitlines()))}", file=sys.stderr)


def _ampl(words: list[str], as_ipopt: bool = False) -> int:
    from alm.interfaces.ampl.protocol import run_ampl  # CasADi loads only when it is needed

    rest = [word for word in words if word not in ("-AMPL", "-s")]
    if not rest:
        raise ValueError("-AMPL needs a file: alm FILE -AMPL [KEY=VALUE ...]")
    run_ampl(rest[0], rest[1:], as_ipopt)
    return SUCCESS


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def _parsed(words: list[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="alm",
        description="Solve nonlinear programs.",
        epilog="As a solver for AMPL or Pyomo: alm FILE -AMPL [KEY=VALUE ...] writes FILE.sol.",
    )
    parser.add_argument("-v", "--version", action="version", version=f"alm {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary, add_arguments, run in (
        ("solve", "solve an .nl file", _solve_arguments, _solve),
        ("run", "run a script with alm in IPOPT's place", run_command.add_arguments, None),
        ("compare", "compare with IPOPT", compare_command.add_arguments, compare_command.run),
        ("cache", "show or clear the compile cache", _cache_arguments, _cache),
    ):
        command = commands.add_parser(name, help=summary, description=summary)
        add_arguments(command)
        command.set_defaults(run=run)
    return parser.parse_args(words)


def _command(words: list[str]) -> int:
    arguments = _parsed(words)
    return int(arguments.run(arguments))


def _solve_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="an .nl file, in text or binary form")
    add("--inner", metavar="NAME", help=f"auto (the default), {', '.join(INNER_SOLVERS)}")
    add("--outer", metavar="NAME", help="alm (the default) or barrier")
    add("--tol", help="the largest KKT residual of a solution (default: 1e-8)")
    add("--feasibility-tol", metavar="TOL", help="the largest violation of a row (default: 1e-4)")
    add("--max-iter", metavar="N", help="a limit on the inner iterations")
    add("--max-time", metavar="SECONDS", help="a limit on the time of the solve")
    add("--option", action="append", metavar="KEY=VALUE", help="any option of alm or IPOPT")
    add("--compile", action="store_true", help="compile the model to C first")
    add("--verbose", action="store_true", default=None, help="print the iterations")
    add("--json", action="store_true", help="print the whole result as JSON")
    add("-o", "--output", metavar="FILE", help="write the whole result as JSON to a file")


def _solve(arguments: argparse.Namespace) -> int:
    from alm.modeling.nl.reader import read_nl

    given = parse_arguments(arguments.option or [])
    given |= {name: value for name in _FLAGS if (value := getattr(arguments, name)) is not None}
    translation = translate_options(given, file="if named")
    options = translation.options
    if arguments.output:
        check_output(arguments.output, arguments.file)
    solver = Solver(read_nl(arguments.file, compile=arguments.compile), **options)
    try:
        with contextlib.redirect_stdout(sys.stderr if arguments.json else sys.stdout):
            print(translation.listing, end="")
            return SUCCESS if solver.solve().success else NOT_SOLVED
    finally:
        if (result := solver.last_result) is not None:  # after an interrupt too
            try:
                if arguments.json:
                    print(_json(solver.problem, result), flush=True)
                elif not options.get("verbose"):  # which ends with the same summary
                    print(result, flush=True)
            finally:
                translation.record(result)
                if arguments.output:
                    write_whole(arguments.output, _json(solver.problem, result) + "\n")


def _json(problem: Problem, result: Result) -> str:
    fields = {
        "status": result.status.name,
        "success": result.success,
        "message": result.message,
        "f": result.f,
        **{name: getattr(result, name).tolist() for name in "xgyz"},
        "kkt": dataclasses.asdict(result.kkt),
        "stats": dataclasses.asdict(result.stats),
        "variable_names": problem.variable_names,
        "constraint_names": problem.constraint_names,
    }
    return strict_json(fields)


def _cache_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", nargs="?", choices=("show", "clear"), default="show")
    parser.add_argument("--clear", action="store_true", help="the same as the action clear")


def _cache(arguments: argparse.Namespace) -> int:
    if arguments.clear or arguments.action == "clear":
        print(f"{cache.folder()}: removed {cache.clear()} entries")
        return SUCCESS
    entries, size = cache.entries(), 0
    for path in entries:
        with contextlib.suppress(FileNotFoundError):  # another process may be compiling
            size += path.stat().st_size
    print(f"{cache.folder()}: {len(entries)} entries, {size / 1e6:.1f} MB")
    return SUCCESS
