import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import casadi as ca
import loky
import numpy as np
import pytest
from numpy.testing import assert_allclose

import alm
from alm.interfaces import solve_many
from alm.modeling import OptimalControlProblem, from_casadi, from_pyomo
from tests.pyomo_models import hs071, scalar


def follower(hook=lambda p: None):
    """min (x − p)², with a hook that runs at every evaluation."""

    def objective(x, p):
        hook(p[0])
        return (x[0] - p[0]) ** 2

    return alm.Problem(objective, [0.5], gradient=lambda x, p: 2 * (x - p), p=[0.0])


def solutions(results):
    return [result.x[0] if result.success else None for result in results]


@pytest.fixture
def threads():
    with ThreadPoolExecutor(2) as executor:
        yield executor


def test_local_processes_give_what_a_loop_gives():
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    problem = from_casadi(x, ca.sumsqr(x - p), x[0] * x[1], p, x0=1, constraint_bounds=(None, 1))
    values = np.linspace(0, 1.5, 300)
    results, solver = solve_many(problem, p=values, workers=2), alm.Solver(problem)
    assert len(results) == 300
    for value, result in zip(values, results, strict=True):
        assert np.array_equal(result.x, solver.solve(value).x)


SCRIPT = """
import os, sys
import alm.interfaces.sweeps.workers

wells = alm.Problem(lambda x: (x[0] ** 2 - 1) ** 2, [0.0])
results = alm.interfaces.solve_many(wells, x0=[-2, 2], workers=1)
print([round(result.x[0]) for result in results], flush=True)

(workers := alm.interfaces.sweeps.workers.LocalWorkers(1)).submit(int).result()
print("killed", file=sys.stderr, flush=True)
os._exit(0)
"""


@pytest.mark.skipif(os.name != "posix", reason="only there does a worker watch its caller")
def test_a_script_needs_no_main_guard_and_its_workers_do_not_outlive_it(tmp_path):
    """A worker that lived on would hold the pipes open."""
    (script := tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=60)
    assert done.stdout == "[-1, 1]\n" and done.stderr.startswith("killed\n")


def test_a_worker_sets_up_once_and_shows_progress(threads, monkeypatch, capsys):
    built, original = [], alm.Solver.__init__
    monkeypatch.setattr(alm.Solver, "__init__", lambda *a, **k: built.append(original(*a, **k)))
    results = solve_many(follower(), p=range(40), x0=[[3]], executor=threads, progress=True)
    assert_allclose(solutions(results), range(40), atol=1e-8)
    assert len(built) <= 2
    assert "40/40" in capsys.readouterr().err


def test_a_pool_is_not_sent_the_problem_with_every_batch():
    class Pool(ProcessPoolExecutor):
        def submit(self, function, *arguments):
            carried.append(b"ballast" in pickle.dumps(arguments))
            return super().submit(function, *arguments)

    carried, problem = [], follower(lambda p: "ballast")
    with Pool(1, multiprocessing.get_context("spawn")) as pool:
        for values in (range(40), range(40, 80)):  # the second sweep meets the first one's solver
            carried.clear()
            results = solve_many(problem, p=values, executor=pool)
            assert_allclose(solutions(results), values, atol=1e-8)
            assert 1 <= sum(carried) <= 2


def test_a_result_that_has_travelled_gives_the_same_warm_start():
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    row = 1e3 * x[0] * x[1]
    problem = from_casadi(x, 1e4 * ca.sumsqr(x - p), row, p, x0=1, constraint_bounds=(None, 1e3))
    result = alm.solve(problem, p=1.2)
    here, there = (
        alm.Solver(problem).solve(1.3, warm=warm)
        for warm in (result, pickle.loads(pickle.dumps(result)))
    )
    assert here.success and np.array_equal(here.x, there.x) and np.array_equal(here.y, there.y)


def test_a_case_that_raises_leaves_the_others(threads):
    with pytest.warns(UserWarning, match="1 of 3 cases failed; case 1: ZeroDivisionError"):
        results = solve_many(follower(lambda p: 1 / int(p)), p=[1, 0, 2], executor=threads)
    assert solutions(results) == pytest.approx([1, None, 2])
    assert results[1].status is alm.Status.EVALUATION_ERROR
    assert "division by zero" in str(results[1])
    with pytest.warns(UserWarning, match="case 1: SystemExit"):
        results = solve_many(follower(lambda p: p or sys.exit()), p=[1, 0, 2], executor=threads)
    assert solutions(results) == pytest.approx([1, None, 2])


@pytest.mark.parametrize(
    "make_pool",
    [
        lambda: ProcessPoolExecutor(1, multiprocessing.get_context("spawn")),
        lambda: loky.ProcessPoolExecutor(1),
    ],
    ids=["standard", "loky"],
)
def test_a_case_that_ends_its_process_leaves_the_others(make_pool):
    """It breaks the caller's pool, and then the local worker that takes over."""
    problem = follower(lambda p: p == 2 and os._exit(1))
    with (
        make_pool() as pool,
        pytest.warns(UserWarning, match="1 of 6 cases failed; case 2"),
    ):
        results = solve_many(problem, p=range(6), executor=pool)
    assert solutions(results) == pytest.approx([0, 1, None, 3, 4, 5], abs=1e-8)


def test_a_dask_worker_ends_in_the_middle(tmp_path):
    """The first worker is a process, which dies at case 20. The second starts after that."""
    from distributed import Client, LocalCluster

    def replace(worker):
        worker.wait()
        cluster.scale(1)

    here = os.getpid()
    problem = follower(lambda p: p == 20 and os.getpid() != here and os._exit(7))
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    local = {"host": "127.0.0.1", "protocol": "tcp", "local_directory": tmp_path}
    local |= {"dashboard_address": None, "scheduler_kwargs": quiet, "silence_logs": 50}
    with (
        LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **local) as cluster,
        Client(cluster) as client,
    ):
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--no-nanny", "--no-dashboard", "--nthreads=1", "--host=127.0.0.1"]
        worker = subprocess.Popen([*command, f"--local-directory={tmp_path}"])
        (watcher := threading.Thread(target=replace, args=(worker,))).start()
        try:
            results = solve_many(problem, p=range(40), executor=client.get_executor())
        finally:
            worker.kill()
            watcher.join()
    assert worker.returncode == 7
    assert_allclose(solutions(results), range(40), atol=1e-8)


def test_an_interrupt_ends_the_solves_in_other_threads():
    started, evaluations = threading.Event(), []

    def objective(x, p):
        if p[0] == 0:
            started.wait(60)
            raise KeyboardInterrupt
        started.set()
        caught.wait(60)
        evaluations.append(x)
        return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2

    caught, problem = threading.Event(), alm.Problem(objective, [-1.2, 1], p=[1.0])
    with ThreadPoolExecutor(2) as two:
        with pytest.raises(KeyboardInterrupt):
            solve_many(problem, p=[0, 1], executor=two, inner="panoc")
        caught.set()
    cut_short = len(evaluations)
    alm.solve(problem, inner="panoc")
    assert 0 < cut_short < len(evaluations) / 4


def test_a_method_that_does_not_suit_the_problem_is_refused(threads):
    sparse = alm.Problem(lambda x: x @ x, [1.0], regularizer=alm.prox.L0(1.0))
    with pytest.raises(ValueError, match="newton cannot solve this problem"):
        solve_many(sparse, x0=[1, 2], executor=threads, inner="newton")
    with pytest.raises(ValueError, match="no parameters"):
        solve_many(sparse, p=[1, 2], executor=threads)


def test_a_table_gives_its_rows(threads):
    results = solve_many(follower(), p=ca.DM([5, 7]), executor=threads)
    assert solutions(results) == pytest.approx([5, 7])


def test_an_interrupt_keeps_the_finished_cases():
    def interrupt(p):
        if p == 2:
            raise KeyboardInterrupt

    with ThreadPoolExecutor(1) as one, pytest.raises(KeyboardInterrupt) as caught:
        solve_many(follower(interrupt), p=range(4), executor=one)
    assert solutions(caught.value.results)[:3] == pytest.approx([0, 1, None], abs=1e-8)
    assert caught.value.results[2].status is alm.Status.INTERRUPTED


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "give the cases"),
        ({"p": [1, 2], "x0": [1, 2, 3]}, "p has 2 cases and x0 has 3"),
        ({"p": [1, np.nan]}, r"p\[1\]\[0\] is nan"),
        ({"p": [[1, 2]]}, r"p\[0\] has length 2"),
        ({"p": 3}, "an entry for each case"),
        ({"p": {0: 5, 1: 7}}, "in order"),
        ({"p": [1], "workers": 0}, "workers must be at least 1"),
        ({"p": [1], "executor": 4}, "must be an Executor"),
        ({"p": [1], "toll": 1}, "did you mean 'tol'"),
    ],
)
def test_mistakes_are_refused_before_any_work(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve_many(follower(), **keywords)


def test_no_cases_and_a_problem_that_cannot_travel(threads):
    assert solve_many(follower(), p=[]) == []
    lock = threading.Lock()
    problem = follower(lambda p: lock.locked())
    with pytest.raises(TypeError, match="ThreadPoolExecutor"):
        solve_many(problem, p=[1])
    assert solutions(solve_many(problem, p=[1], executor=threads)) == pytest.approx([1])


def test_every_front_end_reaches_a_process_that_inherits_nothing():
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    control = OptimalControlProblem(
        horizon=4,
        dynamics=ca.Function("step", [x, u], [x + ca.sin(u)]),
        stage_cost=ca.Function("cost", [x, u], [x**2 + u**2]),
    )
    problems = [
        from_casadi(x, (x - 1) ** 2 + ca.exp(x)),
        from_pyomo(hs071()),
        from_pyomo(scalar(lambda x: sum((x - k) ** 4 for k in range(400)) / 1e9)),  # by shape
        control.to_problem(1.0),
        control.to_problem(1.0, shooting="single"),
    ]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for problem in problems:
            (there,) = solve_many(problem, x0=[problem.x0], executor=pool)
            assert there.success
            assert_allclose(there.x, alm.solve(problem).x, atol=1e-10)
