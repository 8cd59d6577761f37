"""A second solve of a changed Pyomo model beside the first, which includes the conversion.

    python benchmarks/persistent.py [--variables 10000] [--repeats 3]

Times cover the whole call of `solve`, loading the solution included. Each line is a median.
"""

import argparse
import statistics
import time

import pyomo.environ as pyo
import scalable_problems

import alm.interfaces.pyomo  # noqa: F401 (registers the solver)


def control(variables):
    """The control problem, with a mutable weight on the final position."""
    m = scalable_problems.control(variables)
    m.weight = pyo.Param(initialize=1.0, mutable=True)
    m.cost.expr += m.weight * (m.position[m.nodes.last()] - 0.1) ** 2
    return m


CHANGES = {
    "parameter": lambda m: m.weight.set_value(2.0),
    "fixed value": lambda m: m.position[0].fix(1.02),
    "bounds": lambda m: m.force.setub(0.95),
}


def timed(solver, model):
    started = time.perf_counter()
    results = solver.solve(model)
    seconds = time.perf_counter() - started
    pyo.assert_optimal_termination(results)
    return seconds, results.solver.iterations


def measure(variables, change):
    model, solver = control(variables), pyo.SolverFactory("alm")
    first = timed(solver, model)
    change(model)
    second = timed(solver, model)
    return *first, *second, second[0] / first[0]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--variables", type=int, default=10_000)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    measure(30, CHANGES["parameter"])  # so that no import counts towards a first solve
    print(f"{'change':<12} {'first, s':>9} {'iter':>5} {'second, s':>10} {'iter':>5} {'ratio':>6}")
    for name, change in CHANGES.items():
        runs = [measure(arguments.variables, change) for _ in range(arguments.repeats)]
        medians = map(statistics.median, zip(*runs, strict=True))
        print("{:<12} {:9.2f} {:5.0f} {:10.2f} {:5.0f} {:6.2f}".format(name, *medians), flush=True)
