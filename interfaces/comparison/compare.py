"""`compare`: our solvers and IPOPT on the same problems."""

import copy
import dataclasses
import functools
import os
import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from alm import modeling
from alm._validation import as_box, finite_vector, parameter_vector, require_number, unknown_name
from alm.inner.base import InnerSolver
from alm.inner.table import INNER_SOLVERS
from alm.interfaces.casadi.signature import INPUTS, Signature
from alm.interfaces.comparison.run import Entrant, run
from alm.interfaces.comparison.table import Comparison, Run
from alm.interfaces.sweeps.workers import LocalWorkers, progress_bar
from alm.modeling.casadi.convert import nlp_parts
from alm.options import Options
from alm.problem import Problem

SOLVER_NAMES = ("auto", "ipopt", *INNER_SOLVERS)
MODEL_SOLVERS, FOLDER_SOLVERS = ("auto", "panoc", "pantr", "ipopt"), ("auto", "ipopt")
# In a folder, a run is ended after this many time limits and seconds: reading and set-up have none.
OVERRUN, GRACE = 3, 5.0
_read_once = functools.lru_cache(maxsize=1)(modeling.read_nl)  # for all solvers of a file


def compare(
    model: Any,
    solvers: Sequence[str | InnerSolver] | Mapping[str, Any] | None = None,
    *,
    tol: float = 1e-8,
    max_time: float = 30.0,
    progress: bool | None = None,
    **data: ArrayLike,
) -> Comparison:
    """Solve a model with several solvers, and tabulate what each returns. The model is unchanged.

    Parameters
    ----------
    model
        An `alm.Problem`, a Pyomo model, a CasADi `nlp` dictionary, an .nl file or a folder of them.
    solvers
        "ipopt" and values of `inner`. A dictionary gives each a label, and may hold a dictionary
        of options in its place.
    tol, max_time
        For every solve.
    progress
        Whether to show a bar for a folder. By default, in a terminal or a notebook.
    data
        Any of `x0`, `p`, `lbx`, `ubx`, `lbg` and `ubg`, in place of the model's own.
    """
    require_number("tol", tol)
    require_number("max_time", max_time)
    is_folder = isinstance(model, str | os.PathLike) and Path(model).is_dir()
    if solvers is None:
        solvers = FOLDER_SOLVERS if is_folder else MODEL_SOLVERS
    entrants = _entrants(solvers, tol, max_time)
    if is_folder:
        if data:
            raise ValueError(f"a folder takes no {', '.join(data)}")
        return _compare_folder(Path(model), entrants, progress)
    name, problem = _read(model)
    if isinstance(model, Mapping):
        read = Signature(model, problem).vector
        data = {key: read(key, value) if key in INPUTS else value for key, value in data.items()}
    problem = with_data(problem, data)
    return Comparison(with_distances([run(name, problem, entrant) for entrant in entrants]))


def _entrants(solvers: Any, tol: float, max_time: float) -> list[Entrant]:
    if not isinstance(solvers, Iterable | InnerSolver):
        raise TypeError(f"solvers must be a list or a dictionary, not {type(solvers).__name__}")
    if not isinstance(solvers, Mapping):
        listed, solvers = [solvers] if isinstance(solvers, str | InnerSolver) else solvers, {}
        for i, solver in enumerate(listed):
            label = solver if isinstance(solver, str) else type(solver).__name__
            solvers[f"{label} ({i + 1})" if label in solvers else label] = solver
    if not solvers:
        raise ValueError("solvers is empty")
    entrants = []
    for label, solver in solvers.items():
        options, solver = None, "auto" if solver == "alm" else solver
        if isinstance(solver, str) and solver not in SOLVER_NAMES:
            raise unknown_name("solver", solver, SOLVER_NAMES)
        if solver != "ipopt":
            options = dict(solver) if isinstance(solver, Mapping) else {"inner": solver}
            Options.from_keywords(options)
        entrants.append(Entrant(str(label), options, tol, max_time))
    return entrants


def _read(model: Any) -> tuple[str, Problem]:
    if isinstance(model, Problem):
        return "problem", model
    if isinstance(model, str | os.PathLike):
        return Path(model).stem, modeling.read_nl(model)
    if isinstance(model, Mapping):
        return "nlp", modeling.from_casadi(**nlp_parts(model), constraint_bounds=(None, None))
    if "pyomo" in sys.modules and hasattr(model, "component_data_objects"):
        return str(model.name), modeling.from_pyomo(model)
    raise TypeError(
        "model must be an alm.Problem, a Pyomo model, a CasADi nlp dictionary or a path, "
        f"not {type(model).__name__}"
    )


def with_data(problem: Problem, data: dict[str, Any]) -> Problem:
    problem = copy.copy(problem)
    own = {"x0": problem.x0, "p": problem.p}
    own["lbx"], own["ubx"] = problem.bounds
    own["lbg"], own["ubg"] = problem.constraint_bounds
    for name in data.keys() - own.keys():
        raise unknown_name("argument", name, [*own, "solvers", "tol", "max_time", "progress"])
    if "p" not in data and np.isnan(problem.p).any():
        raise ValueError(f"the problem has {problem.p.size} parameters: give their values as p")
    own |= data
    problem.x0 = finite_vector("x0", own["x0"], problem.n)
    problem.p = parameter_vector(own["p"], problem.p.size)
    problem.bounds = as_box("lbx, ubx", (own["lbx"], own["ubx"]), problem.n)
    problem.constraint_bounds = as_box("lbg, ubg", (own["lbg"], own["ubg"]), problem.m)
    return problem


def with_distances(runs: list[Run]) -> tuple[Run, ...]:
    """The largest difference in x from IPOPT's solution or, without one, from the first."""
    solved = sorted((run for run in runs if run.solved), key=lambda run: run.solver != "ipopt")
    reference = solved[0].x if solved else None
    return tuple(
        run
        if run.x is None or reference is None
        else dataclasses.replace(run, distance=float(np.abs(run.x - reference).max(initial=0.0)))
        for run in runs
    )


def _compare_folder(folder: Path, entrants: list[Entrant], progress: bool | None) -> Comparison:
    """Each run takes place in a worker process, so that a hang or a crash costs only that run."""
    paths = sorted(path.absolute() for path in folder.glob("*.nl"))
    if not paths:
        raise ValueError(f"{folder} holds no .nl file")
    runs: list[Run] = []
    worker = LocalWorkers(1)
    try:
        with progress_bar(len(paths), "problem", progress) as bar:
            for path in paths:
                runs += with_distances([_run_apart(worker, path, each) for each in entrants])
                bar.update()
    except KeyboardInterrupt as interrupt:
        interrupt.comparison = Comparison(tuple(runs))  # type: ignore[attr-defined]
        raise
    finally:
        worker.stop()
    return Comparison(tuple(runs))


def _run_apart(worker: LocalWorkers, path: Path, entrant: Entrant) -> Run:
    limit = OVERRUN * entrant.max_time + GRACE
    try:
        worker.submit(_warm_up).result()
        outcome, notices = worker.submit(_run_file, path, entrant).result(limit)
    except TimeoutError:
        worker.stop()
        return Run(path.stem, entrant.label, "OVERRAN", message=f"ended after {limit:g} s")
    except BrokenExecutor:
        return Run(path.stem, entrant.label, "CRASHED", message="its process died")
    except Exception as error:
        return Run(path.stem, entrant.label, "ERROR", message=" ".join(str(error).split()))
    for notice in notices:
        warnings.warn(notice, stacklevel=2)
    return outcome


def _warm_up() -> None:
    """Has a new worker import this module before its time limit starts."""


def _run_file(path: Path, entrant: Entrant) -> tuple[Run, list[str]]:
    with warnings.catch_warnings(record=True, action="always") as notices:
        outcome = run(path.stem, _read_once(path), entrant)
    return outcome, [str(notice.message) for notice in notices]
