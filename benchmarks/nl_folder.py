"""Our solvers beside IPOPT on a folder of .nl files, with performance profiles.

    python benchmarks/nl_folder.py FOLDER [--solvers auto,pantr,ipopt] [--max-time 20]

It takes the options of `alm compare`, and saves nl_folder.csv and nl_folder.png.
"""

import argparse
import sys

from alm.interfaces.cli import compare_command

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    compare_command.add_arguments(parser)
    parser.set_defaults(output="nl_folder.csv", profile="nl_folder.png")
    try:
        sys.exit(compare_command.run(parser.parse_args()))
    except (ValueError, OSError) as error:
        parser.error(str(error))
