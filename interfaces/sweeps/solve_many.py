"""`solve_many`: parameter sweeps and multistart, on local processes or any executor."""

import math
import queue
import uuid
import warnings
from collections import deque
from collections.abc import Iterable, Mapping, Set
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import fields
from typing import Any

import loky
import numpy as np
from numpy.typing import ArrayLike

from alm._typing import Vector
from alm._validation import finite_vector, require_count
from alm.interfaces.sweeps.job import Case, Job, Refusal, Unprepared, cause, solve_batch
from alm.interfaces.sweeps.workers import LocalWorkers, progress_bar
from alm.options import Options
from alm.problem import Problem
from alm.result import KKT, Result, Stats, Status

# Enough batches to keep workers evenly busy, few enough that sending them costs little.
BATCHES, MAX_BATCH = 256, 100
MAX_SUBMITTED = 4096  # batches at a time, on an executor of unknown size


def solve_many(
    problem: Problem,
    *,
    p: Iterable[ArrayLike] | None = None,
    x0: Iterable[ArrayLike] | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> list[Result]:
    """Solve one case for each entry of `p` and `x0`, and return the results in that order.

    A case whose functions raise, or whose worker dies twice, gives `EVALUATION_ERROR` with the
    cause as its message. A KeyboardInterrupt carries the results so far as `results`.

    Parameters
    ----------
    p, x0
        One entry for each case. A single entry serves all cases; none means the problem's own.
    executor
        Any `concurrent.futures.Executor`, such as Dask's `client.get_executor()`. It is left open.
    workers
        Without an executor, the number of local processes. By default one for each core.
    progress
        Whether to show a progress bar. By default, in a terminal or a notebook.
    options
        Those of `alm.solve`.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be an alm.Problem, not {type(problem).__name__}")
    Options.from_keywords(options)
    cases = _cases(problem, p, x0)
    if workers is not None:
        require_count("workers", workers, 1)
    if executor is not None and workers is not None:
        raise ValueError("give either workers or an executor")
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be an Executor, such as Dask's client.get_executor(), "
            f"not {type(executor).__name__}"
        )
    job = Job.of(problem, options, in_process=isinstance(executor, ThreadPoolExecutor))
    with progress_bar(len(cases), "solve", progress) as bar:
        sweep = _Sweep(job, cases, executor, workers, bar)
        try:
            sweep.run()
        except KeyboardInterrupt as interrupt:
            interrupt.results = sweep.results(problem)  # type: ignore[attr-defined]
            raise
    if failed := sorted(i for i, outcome in sweep.outcomes.items() if isinstance(outcome, str)):
        first = f"case {failed[0]}: {sweep.outcomes[failed[0]]}"
        warnings.warn(f"{len(failed)} of {len(cases)} cases failed; {first}", stacklevel=2)
    return sweep.results(problem)


def _cases(problem: Problem, p: Any, x0: Any) -> list[Case]:
    if p is None and x0 is None:
        raise ValueError("give the cases as p, x0 or both")
    if p is None and np.isnan(problem.p).any():
        raise ValueError(f"the problem has {problem.p.size} parameters: give their values as p")
    if p is not None and not problem.p.size:
        raise ValueError("p was given, but the problem has no parameters")
    ps, starts = _entries("p", p, problem.p), _entries("x0", x0, problem.x0)
    if len(ps) == 1 or len(starts) == 1:
        return [(one, start) for one in ps for start in starts]
    if len(ps) != len(starts):
        raise ValueError(f"p has {len(ps)} cases and x0 has {len(starts)}")
    return list(zip(ps, starts, strict=True))


def _entries(name: str, given: Any, default: Vector) -> list[Vector]:
    if given is None:
        return [default]
    if hasattr(given, "__array__"):  # iterating over a data frame would give its labels
        given = np.asarray(given)
    if not np.iterable(given) or isinstance(given, str | Mapping | Set):
        raise TypeError(f"{name} must list an entry for each case in order, not be {given!r:.60}")
    vectors = []
    for i, entry in enumerate(given):
        if np.ndim(entry) == 0 and default.size > 1:  # most likely one vector, meant for all cases
            raise ValueError(f"{name}[{i}] is a scalar, but each case needs {default.size} values")
        vectors.append(finite_vector(f"{name}[{i}]", entry, default.size))
    return vectors


class _Sweep:
    """The outcome of a case is its result, or the cause of its failure."""

    def __init__(
        self, job: Job, cases: list[Case], executor: Any, workers: int | None, bar: Any
    ) -> None:
        self.job, self.cases, self.bar = job, cases, bar
        self.outcomes: dict[int, Result | str] = {}
        count = workers or getattr(executor, "_max_workers", None) or loky.cpu_count()
        self.local = LocalWorkers(min(count, len(cases)))
        self.executor = self.local if executor is None else executor
        # One death fails all that a pool of processes holds, so it gets little at a time.
        pools = LocalWorkers, ProcessPoolExecutor, loky.ProcessPoolExecutor
        self.is_pool = isinstance(self.executor, pools)

    def run(self) -> None:
        indices = range(len(self.cases))
        size = min(MAX_BATCH, len(indices) // BATCHES + 1)
        try:
            batches = [indices[i : i + size] for i in indices[::size]]
            lost = self.attempt(batches, 2 * self.local.count if self.is_pool else MAX_SUBMITTED)
            # Alone, a case that ends its worker takes no other with it.
            singles = [range(i, i + 1) for i in lost]
            self.record(self.attempt(singles, 1 if self.is_pool else MAX_SUBMITTED).items())
        finally:
            self.job.stop()
            self.local.stop()

    def attempt(self, batches: list[range], window: int) -> dict[int, str]:
        """Run the batches, `window` at a time. Returns the cases that did not come back."""
        job = self.job.without_content() if self.is_pool else self.job
        waiting, lost = deque((job, batch) for batch in batches), dict[int, str]()
        running: dict[Future[Any], range] = {}
        finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        try:
            while waiting or running:
                while waiting and len(running) < window:
                    job, batch = waiting.popleft()
                    future = self.submit(job, batch)
                    running[future] = batch
                    future.add_done_callback(finished.put)
                batch = running.pop(future := finished.get())
                try:
                    self.record(zip(batch, future.result(), strict=True))
                except Unprepared:
                    waiting.appendleft((self.job, batch))
                except Refusal as refusal:
                    raise ValueError(*refusal.args) from None
                except Exception as error:
                    lost |= dict.fromkeys(batch, cause(error))
        finally:
            for future in running if self.executor is not self.local else ():
                future.cancel()
        return lost

    def submit(self, job: Job, batch: range) -> "Future[Any]":
        cases = self.cases[batch.start : batch.stop]
        try:
            return self.executor.submit(solve_batch, job, cases, uuid.uuid4().hex)
        except BrokenProcessPool:  # the caller's pool, which never recovers from a death
            self.executor, self.is_pool = self.local, True
            return self.submit(job, batch)
        except Exception as error:
            refused: Future[Any] = Future()
            refused.set_exception(error)
            return refused

    def record(self, outcomes: Iterable[tuple[int, Result | str]]) -> None:
        for i, outcome in outcomes:
            self.outcomes[i] = outcome
            self.bar.update()

    def results(self, problem: Problem) -> list[Result]:
        results = []
        for i, (_, x0) in enumerate(self.cases):
            if (outcome := self.outcomes.get(i)) is None:
                outcome = _without_point(problem, x0, Status.INTERRUPTED, "the case did not finish")
            elif isinstance(outcome, str):
                outcome = _without_point(problem, x0, Status.EVALUATION_ERROR, outcome)
            results.append(outcome)
        return results


def _without_point(problem: Problem, x0: Vector, status: Status, message: str) -> Result:
    nothing: dict[str, Any] = {field.name: 0 for field in fields(Stats)} | {"inner": ""}
    return Result(
        np.clip(x0, *problem.bounds), math.nan, np.full(problem.m, math.nan), np.zeros(problem.m),
        np.zeros(problem.n), status, message, KKT(math.nan, math.nan, math.nan), Stats(**nothing),
    )  # fmt: skip
