"""The entry points: `solve`, and `Solver` for solving one problem many times."""

import dataclasses
import time
import weakref
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from alm._typing import BoundsLike, Box, Vector
from alm._validation import as_box, finite_vector, parameter_vector
from alm.inner.table import INNER_SOLVERS
from alm.model import Model
from alm.options import Options
from alm.outer.auto import Auto
from alm.outer.barrier import Barrier, BarrierSubproblem
from alm.outer.run import Run
from alm.outer.strategy import Strategy
from alm.problem import Problem
from alm.result import Result, Status
from alm.sensitivity.derivatives import Sensitivity
from alm.sensitivity.solution_point import SolveData
from alm.start import Start
from alm.subproblem import Subproblem


class Solver:
    """A problem with its derivatives and buffers set up once. It takes the options of `solve`.

    Use one solver for each thread. Solvers may share a problem.

    Attributes
    ----------
    last_result
        The latest result. After a KeyboardInterrupt it holds the best point until then.
    """

    def __init__(self, problem: Problem, **options: Any) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be an alm.Problem, not {type(problem).__name__}")
        started = time.perf_counter()
        self.problem, self._options = problem, Options.from_keywords(options)
        self.last_result: Result | None = None
        self._strategy = _strategy(Model(problem), self._options)
        self._subproblem = self._strategy.subproblem
        self._data = weakref.WeakKeyDictionary[Result, SolveData]()
        self._setup_time = time.perf_counter() - started

    def solve(
        self,
        p: ArrayLike | None = None,
        *,
        x0: ArrayLike | None = None,
        y0: ArrayLike | None = None,
        warm: Result | None = None,
        bounds: BoundsLike | None = None,
        constraint_bounds: BoundsLike | None = None,
    ) -> Result:
        """Solve the problem. Nothing carries over from earlier calls unless `warm` is given.

        Parameters
        ----------
        p, x0, bounds, constraint_bounds
            Replace the problem's own for this call.
        y0
            A guess of the multipliers of the constraints.
        warm
            An earlier result, whose x, y, penalties, step size and scaling are reused.
            `x0` and `y0` take precedence.
        """
        problem = self.problem
        n, m = problem.n, problem.m
        if warm is not None:
            if not isinstance(warm, Result):
                raise TypeError(f"warm must be an alm.Result, not {type(warm).__name__}")
            if (warm.x.size, warm.y.size) != (n, m):
                raise ValueError(
                    f"warm has {warm.x.size} variables and {warm.y.size} constraints, "
                    f"but the problem has {n} and {m}"
                )
        x = problem.x0 if warm is None else finite_vector("warm.x", warm.x)
        y = None if warm is None else finite_vector("warm.y", warm.y)
        start = Start(
            x if x0 is None else finite_vector("x0", x0, n, problem.variable_names),
            y if y0 is None else finite_vector("y0", y0, m, problem.constraint_names),
            None if warm is None else warm._tuning,
        )
        box, row_box = problem.bounds, problem.constraint_bounds
        if bounds is not None:
            box = as_box("bounds", bounds, n, problem.variable_names)
            if problem.regularizer is not None:
                problem.regularizer.check(box)
        if constraint_bounds is not None:
            row_box = as_box("constraint_bounds", constraint_bounds, m, problem.constraint_names)
            if problem._row_sets is not None:
                problem._row_sets.check(row_box)
        if p is None and problem.p.size and np.isnan(problem.p[0]):
            raise ValueError(f"the problem has {problem.p.size} parameters: give their values as p")
        if p is not None and not problem.p.size and np.ndim(p) == 0:
            raise ValueError("p was given, but the problem has no parameters")
        p = problem.p if p is None else parameter_vector(p, problem.p.size)
        result = self._run(p, start, box, row_box, self._options)
        self._data[result] = SolveData(p, box, row_box)
        return result

    def sensitivity(self, result: Result, parameters: ArrayLike | None = None) -> Sensitivity:
        """The derivatives of a solution by p, or by the entries of p with these indices.

        Raises ValueError, with the variable or row that is the cause, where they do not exist.
        """
        if not isinstance(result, Result):
            raise TypeError(f"result must be an alm.Result, not {type(result).__name__}")
        problem, scaling = self.problem, result._tuning.scaling if result._tuning else None
        own = SolveData(problem.p, problem.bounds, problem.constraint_bounds)
        data = self._data.get(result, own)
        return Sensitivity(self._subproblem, result, data, scaling, parameters)

    def _run(self, p: Vector, start: Start, box: Box, row_box: Box, options: Options) -> Result:
        """Solve with data that is known to be valid."""
        self._subproblem.model.begin(p, box, row_box)
        run = Run(self._subproblem, options, self._setup_time)
        with np.errstate(all="ignore"):  # trial points may leave the domain: NaN rejects them
            try:
                self.last_result = run.finish(lambda run: self._strategy.solve(run, start))
            except KeyboardInterrupt:
                self.last_result = run.interrupted()
                raise
        if self.last_result.status is Status.EVALUATION_ERROR:
            self.last_result = _with_cause(self.last_result, self._subproblem.model)
        return self.last_result

    def __getstate__(self) -> tuple[Problem, dict[str, Any], Result | None]:
        options = {name: getattr(self._options, name) for name in Options.names()}
        return self.problem, options, self.last_result

    def __setstate__(self, state: tuple[Problem, dict[str, Any], Result | None]) -> None:
        Solver.__init__(self, state[0], **state[1])
        self.last_result = state[2]


def _with_cause(result: Result, model: Model) -> Result:
    cause = model.oracle.failure()
    return dataclasses.replace(result, message=f"{result.message}: {cause}") if cause else result


def _strategy(model: Model, options: Options) -> Strategy:
    inner = options.inner
    if inner == "auto" and options.outer == "alm":
        return Auto(Subproblem(model))
    if isinstance(inner, str):
        inner = INNER_SOLVERS["ipfb" if inner == "auto" else inner]()
    if options.outer == "barrier":
        return Barrier(BarrierSubproblem(model), inner)
    return Strategy(Subproblem(model), inner)


def solve(
    problem: Problem,
    *,
    p: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    y0: ArrayLike | None = None,
    warm: Result | None = None,
    **options: Any,
) -> Result:
    """Solve a problem once.

    Parameters
    ----------
    p, x0, y0, warm
        As for `Solver.solve`.
    inner : str or InnerSolver, default "auto"
        The method for the subproblems.
    outer : str, default "alm"
        The outer loop. "barrier" keeps every iterate strictly feasible, and runs "ipfb".
    tol : float, default 1e-8
        The largest KKT residual for `SOLVED`.
    acceptable_tol : float, default 1e-6
        The same for `ACCEPTABLE`, which is granted only when progress has stopped.
    feasibility_tol : float, default 1e-4
        The most that a success may violate a row by, in the row's own units, round-off aside.
    max_iter : int, optional
        A limit on the inner iterations of the whole solve. Each method has its own default.
    max_time : float, optional
        A limit in seconds.
    initial_penalty : float, optional
        The first penalty on the scaled rows.
    scaling : bool, default True
        Whether to scale the objective, the rows and the variables.
    verbose : bool, default False
        Print an iteration table and a summary.
    callback : callable, optional
        Called with an `Iteration` after each inner iteration. A true value stops the solve.
    """
    return Solver(problem, **options).solve(p, x0=x0, y0=y0, warm=warm)
