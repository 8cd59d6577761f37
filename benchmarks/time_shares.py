"""Where the time of a large Pyomo model goes.

python benchmarks/time_shares.py [--models control,pde] [--variables 20000]
"""

import argparse
import os
import time
from collections import Counter
from contextlib import ExitStack
from unittest import mock

PARTS = ("Set-up", "Functions and derivatives", "Factoring", "Solving and refining", "The rest")


def timed(function, part, times):
    def wrapper(*arguments, **keywords):
        start = time.process_time()
        try:
            return function(*arguments, **keywords)
        finally:
            times[part] += time.process_time() - start

    return wrapper


def row(name, model):
    import alm
    from alm.linalg.saddle import SaddleSystem
    from alm.modeling import from_pyomo
    from alm.oracle import Oracle

    times, start = Counter(), time.process_time()
    solver = alm.Solver(from_pyomo(model))
    times[PARTS[0]] = time.process_time() - start
    methods = [(Oracle, name, PARTS[1]) for name in ("values", "derivatives", "lagrangian_hessian")]
    methods += [(SaddleSystem, "factor", PARTS[2]), (SaddleSystem, "solve", PARTS[3])]
    with ExitStack() as patches:
        for owner, method, part in methods:
            wrapper = timed(getattr(owner, method), part, times)
            patches.enter_context(mock.patch.object(owner, method, wrapper))
        result = solver.solve()
    total, stats = time.process_time() - start, result.stats
    times[PARTS[-1]] = total - times.total()
    cells = [name if result.success else f"{name} ({result.status.name})"]
    cells += [f"{stats.iterations}, {stats.factorizations}", f"{total:.2f}"]
    return cells + [f"{times[part] / total:.0%}" for part in PARTS]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--models", default="control,rocket,chain,pde,power_flow")
    parser.add_argument("--variables", type=int, default=20_000)
    args = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    import scalable_problems

    print("| Model | Iterations, factorisations | CPU time, s |", " | ".join(PARTS), "|")
    print("|---|" + "--:|" * (2 + len(PARTS)))
    for name in args.models.split(","):
        model = getattr(scalable_problems, name)(args.variables)
        print("|", " | ".join(row(name, model)), "|", flush=True)


if __name__ == "__main__":
    main()
