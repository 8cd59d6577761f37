"""`alm compare`. Nothing heavy is imported before it runs."""

import argparse
import sys
from pathlib import Path

from alm.interfaces.output.files import check_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", type=Path, metavar="FILE_OR_FOLDER", help="one or many .nl files")
    parser.add_argument(
        "--solvers",
        type=lambda names: [name.strip() for name in names.split(",")],
        metavar="A,B",
        help="inner solvers and ipopt (default: auto,panoc,pantr,ipopt; for a folder auto,ipopt)",
    )
    parser.add_argument("--tol", type=float, default=1e-8, help="for every solver (default: 1e-8)")
    parser.add_argument(
        "--max-time", type=float, default=30.0, metavar="SECONDS", help="for a solve (default: 30)"
    )
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print JSON")
    form.add_argument("--csv", action="store_true", help="print CSV")
    parser.add_argument(
        "--output", type=Path, metavar="FILE", help="also save the table as .json, .csv or text"
    )
    parser.add_argument(
        "--profile", type=Path, metavar="PICTURE", help="save performance profiles as .png or .svg"
    )


def run(args: argparse.Namespace) -> int:
    """Returns 0 whatever the solvers found. Bad input raises ValueError or OSError."""
    from alm.interfaces.comparison.compare import compare
    from alm.interfaces.output import figures

    models = list(args.path.glob("*.nl")) if args.path.is_dir() else [args.path]
    for target in filter(None, (args.output, args.profile)):
        check_output(target, *models)
    if args.profile:
        figures.picture_format(args.profile)
    code = 0
    try:
        table = compare(args.path, args.solvers, tol=args.tol, max_time=args.max_time)
    except KeyboardInterrupt as interrupt:
        if not hasattr(interrupt, "comparison"):
            raise
        print("interrupted: the table holds the problems that were finished", file=sys.stderr)
        table, code = interrupt.comparison, 130
    text = table.to_json() if args.json else table.to_csv() if args.csv else f"{table}\n"
    try:
        print(text, end="", flush=True)
    finally:  # a reader that has gone, such as head, must not cost the files
        if args.output and table.runs:
            table.save(args.output)
        if args.profile and table.runs:
            table.plot_profile(args.profile)
    return code
