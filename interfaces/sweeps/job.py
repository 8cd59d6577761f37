"""A worker's side of `solve_many`."""

import threading
import uuid
from dataclasses import dataclass
from typing import Any

import cloudpickle

from alm._typing import Vector
from alm.problem import Problem
from alm.result import Result
from alm.solver import Solver

Case = tuple[Vector, Vector]  # p and x0

_WORKER = threading.local()  # the solver of the latest job, for each thread of a worker


class Refusal(Exception):
    """The method does not suit the problem, so no case can be solved."""


class Unprepared(Exception):
    """The job came without its content, to a worker that has no solver for it yet."""


@dataclass(frozen=True)
class Job:
    """What a worker needs for its solver. It stays pickled until a worker has no solver yet."""

    token: str
    content: bytes | tuple[Problem, dict[str, Any]] | None
    stopped: threading.Event | None = None  # for threads, which nothing else can end

    @classmethod
    def of(cls, problem: Problem, options: dict[str, Any], in_process: bool) -> "Job":
        if in_process:
            stopped, own = threading.Event(), options.get("callback")
            options = {**options, "callback": lambda row: stopped.is_set() or (own and own(row))}
            return cls(uuid.uuid4().hex, (problem, options), stopped)
        try:
            return cls(uuid.uuid4().hex, cloudpickle.dumps((problem, options)))
        except Exception as error:
            raise TypeError(
                f"the problem cannot be sent to another process ({cause(error)}); "
                "a ThreadPoolExecutor can take it"
            ) from error

    def without_content(self) -> "Job":
        """Enough for a worker that has its solver. The content can be megabytes."""
        return Job(self.token, None)

    def solver(self) -> Solver:
        if getattr(_WORKER, "token", None) != self.token:
            if (content := self.content) is None:
                raise Unprepared
            problem, options = cloudpickle.loads(content) if isinstance(content, bytes) else content
            try:
                _WORKER.solver, _WORKER.token = Solver(problem, **options), self.token
            except ValueError as error:
                raise Refusal(str(error)) from None
        return _WORKER.solver  # type: ignore[no-any-return]

    def stop(self) -> None:
        if self.stopped is not None:
            self.stopped.set()


def solve_batch(job: Job, cases: list[Case], identity: str) -> list[Result | str]:
    """A result or a cause of failure for each case.

    `identity` keeps Dask from answering a second attempt with the first.
    """
    solver = job.solver()
    outcomes: list[Result | str] = []
    for p, x0 in cases:
        if job.stopped is not None and job.stopped.is_set():
            break
        try:
            outcomes.append(solver.solve(p, x0=x0))
        except (Exception, SystemExit) as error:
            outcomes.append(cause(error))
    return outcomes


def cause(error: BaseException) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())}"
