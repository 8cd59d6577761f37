"""Local worker processes, and the progress bar of the work that they do."""

import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future
from typing import Any, TypeVar

import loky

T = TypeVar("T")

# Each worker has one core, so threads within it would only compete.
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
PARENT_CHECK = 0.2  # seconds between a worker's looks at whether its caller is alive
PROGRESS_DELAY = 1.0  # seconds: quicker work shows no bar


class LocalWorkers:
    """Processes that start on first use, and again after one has died or `stop` has ended them.

    loky starts them without running the caller's script again, so that needs no main guard.
    """

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool: Any = None

    def submit(self, function: Callable[..., T], /, *arguments: Any) -> "Future[T]":
        if self._pool is None:
            env = {name: os.environ.get(name, "1") for name in _THREAD_LIMITS}
            self._pool = loky.ProcessPoolExecutor(self.count, env=env, initializer=_initializer())
        try:
            return self._pool.submit(function, *arguments)  # type: ignore[no-any-return]
        except BrokenExecutor:
            self.stop()
            return self.submit(function, *arguments)

    def stop(self) -> None:
        pool, self._pool = self._pool, None
        if pool is not None:
            pool.shutdown(kill_workers=True)


def _initializer() -> Callable[[], None]:
    """A local function is sent whole, so it runs before the worker's slow import of alm."""
    caller = os.getpid()

    def end_with_caller() -> None:
        while os.getppid() == caller:
            time.sleep(PARENT_CHECK)
        os._exit(1)

    def initialize() -> None:
        # Ctrl-C reaches the whole group of processes. The caller answers it, and ends them.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        if os.name == "posix":  # elsewhere a launcher may stand between the two
            threading.Thread(target=end_with_caller, daemon=True).start()

    return initialize


def progress_bar(total: int, unit: str, shown: bool | None) -> Any:
    """On standard error. If `shown` is None, only in a terminal or a notebook, after a delay."""
    from tqdm.auto import tqdm  # the workers import this module too, and need no bar

    if shown is None:
        return tqdm(total=total, unit=unit, disable=None, delay=PROGRESS_DELAY)
    return tqdm(total=total, unit=unit, disable=not shown)
