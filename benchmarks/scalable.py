"""Time and memory on problems that grow, each measured in a process of its own.

    python benchmarks/scalable.py ipopt [--sizes 1000,10000]   three families beside IPOPT
    python benchmarks/scalable.py pyomo                        10,000 and 100,000 variables
    python benchmarks/scalable.py million                      a Pyomo model of 1,000,000
    python benchmarks/scalable.py matrix_free                  NumPy callables of 1,000,000
    python benchmarks/scalable.py setup                        set-up beside Pyomo's .nl writer

`--models` chooses other models of scalable_problems.py. Without a part it runs all.
The first saves its profiles as scalable.png.
"""

import argparse
import io
import multiprocessing
import os
import sys
import time
import timeit
from concurrent.futures import ProcessPoolExecutor

MODELS = {
    "ipopt": "control,pde,power_flow",
    "pyomo": "control,rocket,chain",
    "million": "control",
    "matrix_free": "denoising",
    "setup": "control,rocket,chain,pde,power_flow",
}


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
    """Returns the CPU time of an iteration, and the peak memory beyond that of the imports."""
    import pyomo.environ as pyo
    import scalable_problems

    import alm
    import alm.interfaces.pyomo

    imports = peak_megabytes()
    model = getattr(scalable_problems, family)(size)
    built, started, ticks = peak_megabytes(), time.process_time(), []
    options = {"max_time": max_time, "callback": lambda row: ticks.append(time.process_time())}
    if isinstance(model, alm.Problem):
        result = alm.solve(model, **options)
    else:
        (solver := pyo.SolverFactory("alm")).solve(model, options=options)
        result = solver.last_result
    total, stats, peak = time.process_time() - started, result.stats, peak_megabytes()
    iteration = (ticks[-1] - ticks[0]) / max(stats.iterations, 1)
    print(
        f"{family}, {result.x.size:,} variables: {result.status.name} after {stats.iterations} "
        f"iterations of {1e3 * iteration:.1f} ms by {stats.inner}; {total:.1f} s of CPU with "
        f"set-up; {built:.0f} MB with the model alone, and {peak:.0f} MB at the peak",
        flush=True,
    )
    return iteration, peak - imports


def set_up(family, size):
    """The CPU time to read a model, build its derivatives and analyse its matrix."""
    import scalable_problems
    from pyomo.repn.plugins.nl_writer import NLWriter

    import alm
    from alm.modeling import from_pyomo

    def least(work):
        return min(timeit.repeat(work, timer=time.process_time, repeat=3, number=1))

    model = getattr(scalable_problems, family)(size)
    writing = least(lambda: NLWriter().write(model, io.StringIO(), linear_presolve=False))
    ours = least(lambda: alm.Solver(from_pyomo(model)))
    print(f"{family}: {ours:.2f} s, which is {ours / writing:.2f} of the writer's time", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", nargs="?", choices=MODELS)
    parser.add_argument("--models", help="comma-separated")
    parser.add_argument("--sizes", default="1000,10000", help="variables, beside IPOPT")
    parser.add_argument("--max-time", type=float, default=600.0, help="seconds for a solve")
    args = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

    def models(part):
        return (args.models or MODELS[part]).split(",") if args.part in (None, part) else []

    # Memory first: a child's peak starts from that of its parent, which is still small here.
    for family in models("pyomo"):
        small, large = (apart(solved, family, size, args.max_time) for size in (10**4, 10**5))
        print(
            f"ten times the variables: {large[0] / small[0]:.1f} times as long for an iteration, "
            f"and {large[1] / small[1]:.1f} times the memory beyond the imports"
        )
    for family in models("million") + models("matrix_free"):
        apart(solved, family, 10**6, args.max_time)
    for family in models("setup"):
        apart(set_up, family, 10**4)
    if families := models("ipopt"):
        from alm.interfaces.comparison.table import Comparison

        cases = [(family, int(size)) for family in families for size in args.sizes.split(",")]
        table = Comparison(sum((apart(compared, *case, args.max_time) for case in cases), ()))
        print(table)
        table.plot_profile("scalable.png")


if __name__ == "__main__":
    main()
