"""Our LDLᵀ beside the libraries that give the inertia, on matrices of the barrier method.

    python benchmarks/factorizations.py [--variables 20000]

It needs `pip install qdldl feral-solver`. Each factors again a matrix that it has analysed.
"""

import argparse
import os
import time
import timeit


def libraries(lower, variables):
    import feral
    import qdldl
    import scipy.sparse

    from alm.linalg.factorizations import Multifrontal

    size = lower.indptr.size - 1
    matrix = scipy.sparse.csr_matrix((lower.data, lower.indices, lower.indptr), (size, size))
    ours = Multifrontal(lower)
    yield "alm", lambda: ours.factor(variables)

    # QDLDL does not pivot, so it needs a quasi-definite matrix.
    shifts = scipy.sparse.diags([[1e-8] * variables + [-1e-8] * (size - variables)], [0])
    upper = (matrix + shifts).T.tocsc()
    unpivoted = qdldl.Solver(upper, upper=True)
    yield "QDLDL", lambda: unpivoted.update(upper, upper=True)

    triangle, multifrontal = feral.from_scipy(matrix.tocsc()), feral.Solver()
    yield "feral", lambda: multifrontal.factor(triangle)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--variables", type=int, default=20_000)
    args = parser.parse_args()
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"):
        os.environ[name] = "1"
    import scalable_problems

    import alm
    from alm.modeling import from_pyomo

    for name in ("rocket", "power_flow", "pde"):
        problem = from_pyomo(getattr(scalable_problems, name)(args.variables))
        solver = alm.Solver(problem, inner="interior", max_iter=10)
        solver.solve()
        lower = solver._subproblem.saddle_system()._saddle.matrix
        times = {
            library: min(timeit.repeat(factor, timer=time.process_time, repeat=5, number=1))
            for library, factor in libraries(lower, problem.n)
        }
        print(name, ", ".join(f"{key} {1e3 * value:.1f} ms" for key, value in times.items()))


if __name__ == "__main__":
    main()
