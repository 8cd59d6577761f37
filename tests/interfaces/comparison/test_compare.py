import argparse
import csv
import io
import json
import os
import sys

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse

import alm
from alm.interfaces import compare, plot_convergence
from alm.interfaces.cli import compare_command
from alm.interfaces.comparison import compare as comparison
from alm.interfaces.comparison.table import Comparison, Run

# The models minimise (x + 3)² + (y − 3)² with x + y² ≤ 2 and x ≥ 1, which is 20 at (1, 1).


def pyomo_model():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(1, None), initialize=2), pyo.Var(initialize=2)
    model.goal = pyo.Objective(expr=-((model.x + 3) ** 2) - (model.y - 3) ** 2, sense=pyo.maximize)
    model.row = pyo.Constraint(expr=model.x + model.y**2 <= 2)
    model.redundant = pyo.Constraint(expr=model.x + 2 * model.y <= 9)
    return model


def callables(**more):
    return alm.Problem(
        lambda x: (x[0] + 3) ** 2 + (x[1] - 3) ** 2,
        [2, 2],
        bounds=([1, None], None),
        constraints=lambda x: [x[0] + x[1] ** 2, x[0] + 2 * x[1]],
        constraint_bounds=(None, [2, 9]),
        **more,
    )


def nl_file(path):
    pyomo_model().write(str(path), format="nl")
    return path


def assert_all_agree(table, objective):
    for run in table.runs:
        assert run.solved, table
        assert run.objective == pytest.approx(objective, abs=1e-6)
        assert max(run.stationarity, run.feasibility, run.complementarity) < 1e-6, table
        assert run.distance < 1e-6
        assert min(run.iterations, run.setup_time, run.solve_time) > 0


def test_every_kind_of_model(tmp_path):
    model = pyomo_model()
    table = compare(model)
    assert [run.solver for run in table.runs] == ["auto", "panoc", "pantr", "ipopt"]
    assert_all_agree(table, -20)
    assert model.x.value == 2
    assert_all_agree(compare(nl_file(tmp_path / "a b.nl")), -20)
    x, p = ca.MX.sym("x", 2), ca.MX.sym("p", 2)
    nlp = {"x": x, "p": p, "f": ca.sumsqr(x - p), "g": x[0] + x[1] ** 2}
    assert_all_agree(compare(nlp, x0=2, p=[-3, 3], lbx=[1, -ca.inf], ubg=2), 20)


@pytest.mark.parametrize(
    "derivatives",
    [
        {},
        {
            "jacobian": lambda x: scipy.sparse.csr_array([[1, 2 * x[1]], [1, 2]]),
            "hessian": lambda x, y: scipy.sparse.diags_array([2, 2 + 2 * y[0]]),
        },
    ],
)
def test_ipopt_takes_numpy_callables(derivatives):
    solvers = {"ipopt": "ipopt", "own": alm.PANOC(), "bare": {"scaling": False}}
    assert_all_agree(compare(callables(**derivatives), solvers), 20)


def test_the_residuals_are_measured_not_reported():
    ours, theirs = compare(callables(), {"cut": {"max_iter": 0}, "ipopt": "ipopt"}).runs
    assert (ours.solved, ours.status) == (False, "MAX_ITER")
    assert ours.objective == 26
    assert 0 <= 2 - ours.feasibility < 2e-14  # the row's round-off is left out
    assert ours.distance == pytest.approx(1, abs=1e-6)
    assert theirs.distance == 0


def test_an_interior_point_is_measured_where_it_is():
    x = ca.SX.sym("x", 2)
    nlp = {"x": x, "f": 1e-2 * x[0], "g": 1e4 * x[0] - x[1]}
    (run,) = compare(nlp, "ipopt", lbx=[0, -ca.inf], lbg=0, ubg=0, tol=1e-6).runs
    assert run.solved
    assert run.complementarity == run.x[0] > 1e-7
    assert max(run.stationarity, run.feasibility) < 1e-9


def test_what_a_solver_cannot_take_and_errors_in_user_code():
    sparse = alm.Problem(lambda x: (x[0] - 2) ** 2, [1], regularizer=alm.prox.L0(1.0))
    table = compare(sparse, ["auto", "newton", "ipopt"])
    assert [run.status for run in table.runs] == ["SOLVED", "UNSUPPORTED", "UNSUPPORTED"]
    assert "ipopt: IPOPT takes no regulariser" in str(table)
    fragile = alm.Problem(lambda x: (x[0] - 9) ** 2 + 0 / int(x[0] < 5), [0])
    with pytest.raises(ZeroDivisionError):
        compare(fragile, "ipopt")

    def unfinished(x):
        raise NotImplementedError

    for solver in ("auto", "ipopt"):
        with pytest.raises(NotImplementedError):
            compare(alm.Problem(unfinished, [0]), solver)


def test_matrices_are_read_as_by_nlpsol():
    x = ca.SX.sym("x", 2, 2)
    (run,) = compare({"x": x, "f": ca.sumsqr(x)}, "auto", lbx=[[1, 2], [3, 4]]).runs
    assert run.x.tolist() == [1, 3, 2, 4]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a named pipe")
def test_a_bad_or_hanging_file_costs_only_itself(tmp_path, monkeypatch, capsys):
    def impatient_with_b(worker, path, entrant, original=comparison._run_apart):
        monkeypatch.setattr(comparison, "GRACE", 0.05 if path.stem == "b" else 60)
        return original(worker, path, entrant)

    monkeypatch.setattr(comparison, "OVERRUN", 0)
    monkeypatch.setattr(comparison, "_run_apart", impatient_with_b)
    (tmp_path / "a.nl").write_text("not a model")
    os.mkfifo(tmp_path / "b.nl")  # reading it never ends
    nl_file(tmp_path / "c.nl")
    table = compare(tmp_path, ["auto"], progress=True)
    assert [run.status for run in table.runs] == ["ERROR", "OVERRAN", "SOLVED"]
    assert "auto solved 1 of 3" in str(table)
    assert "3/3" in capsys.readouterr().err


def command(*arguments):
    compare_command.add_arguments(parser := argparse.ArgumentParser())
    return compare_command.run(parser.parse_args(list(map(str, arguments))))


def test_the_command_writes_every_format(tmp_path, capsys):
    path = nl_file(tmp_path / "=A1.nl")
    files = ["--output", tmp_path / "t.csv", "--profile", tmp_path / "p.png"]
    assert command(path, "--json", "--solvers", "auto,ipopt", *files) == 0
    printed = json.loads(capsys.readouterr().out)
    assert [(row["problem"], row["solved"]) for row in printed] == [("=A1", True)] * 2
    saved = list(csv.DictReader(io.StringIO((tmp_path / "t.csv").read_text())))
    assert saved[0]["problem"] == "'=A1"
    assert float(saved[0]["objective"]) == printed[0]["objective"] < 0
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_a_closed_pipe_does_not_cost_the_output_file(tmp_path, monkeypatch):
    class Closed(io.StringIO):
        def write(self, text):
            raise BrokenPipeError

    path = nl_file(tmp_path / "a.nl")
    monkeypatch.setattr(sys, "stdout", Closed())
    with pytest.raises(BrokenPipeError):
        command(path, "--solvers", "auto", "--output", tmp_path / "t.json")
    assert json.loads((tmp_path / "t.json").read_text())[0]["solved"]


def test_names_stay_text_and_gaps_stay_valid():
    names = ["<b>", '"); abort(', "\x1b[2J", "a,\nb", "@x", "\udcff"]
    table = Comparison(tuple(Run(name, "$\\x$", "ERROR", message=name) for name in names))
    assert "<b>" not in table._repr_html_()
    assert "\x1b" not in str(table)
    assert [row["problem"] for row in json.loads(table.to_json())] == names
    assert json.loads(table.to_json())[0]["objective"] is None
    rows = list(csv.DictReader(io.StringIO(table.to_csv().encode().decode())))
    assert [row["problem"] for row in rows][:5] == [*names[:2], "\\x1b[2J", "a,\\nb", "'@x"]


def test_the_profile_counts_what_is_solved_within_each_factor(tmp_path):
    times = {"$\\a$": [1, 4, None, None], "b": [2, 1, 3, None]}
    runs = [
        Run(str(i), solver, "", time is not None, setup_time=1, solve_time=time)
        for solver, row in times.items()
        for i, time in enumerate(row)
    ]
    first, second = Comparison(tuple(runs)).plot_profile(tmp_path / "p.svg").axes[0].lines
    assert first.get_xydata().tolist() == [[1, 25], [4, 50], [6, 50]]
    assert second.get_xydata().tolist() == [[1, 50], [2, 75], [6, 75]]


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        ((3,), {}, "model must be"),
        ((callables(), ["panok"]), {}, "did you mean 'panoc'"),
        ((callables(), []), {}, "empty"),
        ((callables(), 3), {}, "solvers must be"),
        ((callables(),), {"lbxx": 0}, "did you mean 'lbx'"),
        ((callables(),), {"max_time": -1}, "max_time"),
        (({"x": ca.SX.sym("x"), "p": ca.SX.sym("p")},), {}, "give their values as p"),
    ],
)
def test_mistakes_are_named(arguments, keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        compare(*arguments, **keywords)


@pytest.mark.parametrize("name", ["ipop", "IPOPT"])
def test_a_misspelt_ipopt_is_recognised(name):
    with pytest.raises(ValueError, match="did you mean 'ipopt'"):
        compare(callables(), [name])


def test_the_command_refuses_bad_paths_before_any_work(tmp_path):
    with pytest.raises(ValueError, match=r"holds no \.nl file"):
        command(tmp_path)
    with pytest.raises(ValueError, match="folder that exists"):
        command(tmp_path, "--output", tmp_path / "missing" / "t.csv")
    with pytest.raises(ValueError, match="picture format"):
        command(tmp_path, "--profile", tmp_path / "p.doc")


@pytest.mark.filterwarnings("error")
def test_convergence_plots_show_the_history(tmp_path):
    result = alm.solve(callables())
    figure = plot_convergence({"_$\\x$": result}, tmp_path / "c.png", against="time")
    expected = [[row.time, row.f] for row in result.history]
    assert figure.axes[0].lines[0].get_xydata().tolist() == expected
    assert figure.axes[0].get_legend().get_texts()[0].get_text() == "_$\\x$: SOLVED"
    undefined = alm.solve(alm.Problem(lambda x: np.log(x[0]), [-5]))
    assert len(plot_convergence(undefined, tmp_path / "u.png").axes) == 2
    with pytest.raises(TypeError, match=r"alm\.Result"):
        plot_convergence([1])


def test_a_result_reads_well_and_keeps_names_as_text():
    problem = alm.Problem(
        lambda x: x @ x,
        np.zeros(50),
        gradient=lambda x: 2 * x,
        constraints=lambda x: [x[0], x[0]],
        jacobian=lambda x: np.eye(50)[[0, 0]],
        constraint_bounds=([1, None], [None, 0]),
        constraint_names=["<b>", "\x1b[2J"],
    )
    result = alm.solve(problem)
    assert str(result).startswith("status           INFEASIBLE")
    assert len(str(result).splitlines()) < 12
    assert "\x1b" not in str(result)
    assert "&lt;b&gt;" in result._repr_html_()


def test_alm_is_a_name_for_auto():
    (entrant,) = comparison._entrants(["alm"], 1e-8, 1.0)
    assert entrant.options == {"inner": "auto"}
