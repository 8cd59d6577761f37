"""Time and memory on problems that grow, each measured in a process of its own.

    python benchmarks/scalable.py ipopt [--sizes 1000,10000]   three families beside IPOPT
    python benchmarks/scalable.py pyomo                        10,000 and 100,000 variables
    python benchmarks/scalable.py matrix_free                  1,000,000 variables

Without an argument it runs all three. The first saves its profiles as scalable.png.
"""

import argparse
import multiprocessing
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor

FAMILIES = ("control", "pde", "power_flow")


def apart(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def peak_megabytes():
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset / 1e6
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


def compared(family, size, max_time):
    import scalable_problems

    from alm.interfaces import compare

    model = getattr(scalable_problems, family)(size)
    model.name = f"{family} {size}"
    return compare(model, ["auto", "ipopt"], max_time=max_time).runs


def solved(family, size, max_time):
    """The time covers conversion, set-up and solve. The memory covers the model too."""
    import scalable_problems

    import alm
    from alm.modeling import from_pyomo

    model = getattr(scalable_problems, family)(size)
    started = time.perf_counter()
    problem = model if isinstance(model, alm.Problem) else from_pyomo(model)
    converted = time.perf_counter() - started
    result = alm.solve(problem, max_time=max_time)
    total, stats = time.perf_counter() - started, result.stats
    print(
        f"{family}, {problem.n:,} variables: {result.status.name} after {stats.iterations} "
        f"iterations of {stats.inner} in {total:.2f} s (conversion {converted:.2f}, set-up "
        f"{stats.setup_time:.2f}, solve {stats.solve_time:.2f}), peak {peak_megabytes():.0f} MB",
        flush=True,
    )
    return total


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", nargs="?", choices=("ipopt", "pyomo", "matrix_free"))
    parser.add_argument("--sizes", default="1000,10000", help="variables, beside IPOPT")
    parser.add_argument("--max-time", type=float, default=600.0, help="seconds for a solve")
    args = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

    # Memory first: a child's peak starts from that of its parent, which is still small here.
    if args.part in (None, "pyomo"):
        small, large = (apart(solved, "control", size, args.max_time) for size in (10**4, 10**5))
        print(f"ten times the variables take {large / small:.1f} times as long")
    if args.part in (None, "matrix_free"):
        apart(solved, "denoising", 10**6, args.max_time)
    if args.part in (None, "ipopt"):
        from alm.interfaces.comparison.table import Comparison

        cases = [(family, int(size)) for family in FAMILIES for size in args.sizes.split(",")]
        table = Comparison(sum((apart(compared, *case, args.max_time) for case in cases), ()))
        print(table)
        table.plot_profile("scalable.png")


if __name__ == "__main__":
    main()
