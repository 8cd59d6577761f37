import copy
import io
import json
import math
import pickle
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.common.collections import Bunch
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.contrib.solver.common.results import TerminationCondition as NewCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.mpec import Complementarity, complements
from pytest import approx

import alm.interfaces.pyomo
from alm.modeling import from_pyomo
from tests.pyomo_models import HS071_DUALS, HS071_F, HS071_LOWER_DUAL, HS071_X, hs071, scalar

Condition = pyo.TerminationCondition


@pytest.fixture
def solver():
    return pyo.SolverFactory("alm")


def with_suffixes(m):
    for name in ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out"):
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT))
    return m


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("way", ["legacy", "later", "new"])
def test_values_and_suffixes(way, sense, solver):
    m, sign = with_suffixes(hs071(sense)), int(sense)
    if way == "later":
        results = solver.solve(m, load_solutions=False)
        assert m.x[1].value == 5 and not m.dual
        m.solutions.load_from(results)
    else:
        results = (solver if way == "legacy" else NewFactory("alm")).solve(m)
    assert pyo.check_optimal_termination(results)
    assert [m.x[i].value for i in m.x] == approx(HS071_X)
    assert [sign * m.dual[row] for row in (m.product, m.sphere)] == approx(HS071_DUALS)
    for suffix in (m.rc, m.ipopt_zL_out):
        assert [sign * suffix[m.x[i]] for i in m.x] == approx([HS071_LOWER_DUAL, 0, 0, 0])
    assert [m.ipopt_zU_out[m.x[i]] for i in m.x] == [0] * 4


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_dual_signs(sense, solver):
    sign = int(sense)
    m = with_suffixes(scalar(lambda x: sign * x**2, lambda x: x >= 1, sense=sense))
    solver.solve(m)
    assert m.dual[m.row[0]] == approx(2 * sign)
    m = with_suffixes(scalar(lambda x: sign * x**2, bounds=(None, -1), start=-3, sense=sense))
    solver.solve(m)
    assert (m.ipopt_zL_out[m.x], m.ipopt_zU_out[m.x]) == approx((0, -2 * sign))


@pytest.mark.parametrize(
    ("model", "x"),
    [
        (lambda: scalar(lambda x: (x + 1) ** 2, bounds=(0, 30), start=5), 0),
        (lambda: scalar(lambda x: x**1.5 + x, bounds=(0, None), start=0.1), 0),
        (lambda: scalar(lambda x: x, bounds=(-1, 1)), -1),
        (lambda: scalar(lambda x: x - pyo.log(x), start=10), 1),
        (
            lambda: scalar(
                lambda x: 0, lambda x: x == 1, lambda x: 2 * x == 2, lambda x: x**2 == 1
            ),
            1,
        ),
        (lambda: scalar(lambda x: 2 * x, bounds=(1, 1), start=1), 1),
    ],
)
def test_hard_inputs(model, x, solver):
    m = model()
    assert pyo.check_optimal_termination(solver.solve(m)) and m.x.value == approx(x, abs=1e-7)


def test_nothing_to_vary(solver):
    m = scalar(lambda x: x**2, lambda x: x >= 1)
    m.x.fix(2)
    results = solver.solve(m)
    assert pyo.check_optimal_termination(results) and results.problem.upper_bound == 4
    m.x.fix(0)
    assert solver.solve(m).solver.termination_condition == Condition.infeasible
    assert pyo.check_optimal_termination(solver.solve(pyo.ConcreteModel()))


@pytest.mark.parametrize(
    ("model", "options", "condition", "new_condition", "text"),
    [
        (
            lambda: scalar(lambda x: x**2, lambda x: x >= 1, lambda x: x <= 0),
            {}, Condition.infeasible, NewCondition.locallyInfeasible, "row[",
        ),
        (
            lambda: scalar(lambda x: -x, bounds=(0, None)),
            {}, Condition.unbounded, NewCondition.unbounded, "UNBOUNDED",
        ),
        (
            lambda: scalar(lambda x: x**2, lambda x: pyo.log(x) >= 0, start=-5),
            {}, Condition.error, NewCondition.error, "row[0]",
        ),
        (hs071, {"max_iter": 1}, Condition.maxIterations, NewCondition.iterationLimit, "MAX_ITER"),
        (hs071, {"max_cpu_time": 0}, Condition.maxTimeLimit, NewCondition.maxTimeLimit, "MAX_TIME"),
        (
            hs071, {"callback": lambda row: True},
            Condition.userInterrupt, NewCondition.interrupted, "callback",
        ),
    ],
)  # fmt: skip
def test_failures_are_told(model, options, condition, new_condition, text, solver, caplog):
    results = solver.solve(model(), options=options)
    assert results.solver.termination_condition == condition
    assert not pyo.check_optimal_termination(results)
    assert text in results.solver.message and text in caplog.text
    new = NewFactory("alm")
    with pytest.raises(NoOptimalSolutionError) as error:
        new.solve(model(), solver_options=options)
    assert text in str(error.value)
    quietly = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}
    results = new.solve(model(), solver_options=options, **quietly)
    assert results.termination_condition == new_condition


def test_arguments_hold_for_one_call_and_options_for_all(solver):
    def condition(**arguments):
        return solver.solve(hs071(), **arguments).solver.termination_condition

    assert condition(options={"max_iter": 1}) == Condition.maxIterations
    assert condition(timelimit=0) == Condition.maxTimeLimit
    assert condition(keepfiles=True, suffixes=["dual"]) == Condition.optimal
    solver.options["max_iter"] = 1
    assert condition() == Condition.maxIterations
    assert condition(options_string="max_iter=100") == Condition.optimal
    solver.set_options("max_iter=100 inner=pantr")
    assert condition() == Condition.optimal and solver.last_result.stats.inner == "pantr"


def test_options_of_ipopt(solver):
    with pytest.warns(UserWarning, match="linear_solver, mu_init") as caught:
        solver.solve(hs071(), options={"mu_init": 0.1, "linear_solver": "ma27", "tol": 1e-10})
    assert len(caught) == 1 and solver.last_result.kkt.error <= 1e-10
    with pytest.raises(ValueError, match="did you mean 'max_iter'"):
        solver.solve(hs071(), options={"max_itr": 5})
    with pytest.raises(ValueError, match="did you mean 'timelimit'"):
        solver.solve(hs071(), time_limit=5)


@pytest.mark.parametrize("name", ["feasibility_tol", "constr_viol_tol"])
def test_a_limit_on_the_violation(name, solver):
    def violation(limit):
        m, options = hs071(), {name: limit, "tol": 0.1, "inner": "interior"}
        assert pyo.check_optimal_termination(solver.solve(m, options=options))
        return abs(sum(x.value**2 for x in m.x.values()) - 40)

    assert violation(1e-11) <= 1e-11 < violation(1)
    assert solver.last_result.stats.inner == "interior"


def test_the_log_of_a_failure_has_the_model_s_names(solver, capsys):
    m = pyo.ConcreteModel()
    m.power = pyo.Var(["coal", "gas"], bounds=(0, 2))
    m.demand = pyo.Constraint(expr=sum(m.power.values()) >= 9)
    message = solver.solve(m, tee=True).solver.message
    assert "demand (by 5); held back by: power[coal] at its upper bound 2, power[gas]" in message
    assert message in capsys.readouterr().out


def test_output_goes_where_it_is_asked_for(solver, capsys, tmp_path):
    solver.solve(hs071(), options={"print_level": 5})
    solver.solve(hs071(), options={"print_level": 0}, tee=True)
    solver.solve(hs071(), logfile=tmp_path / "log")
    NewFactory("alm").solve(hs071(), tee=(stream := io.StringIO()))
    assert capsys.readouterr().out == ""
    solver.solve(hs071(), tee=True)
    for text in (capsys.readouterr().out, (tmp_path / "log").read_text(), stream.getvalue()):
        assert "iter outer" in text and "SOLVED" in text


def test_the_log_leaves_standard_output_alone(solver, capsys):
    """Or solves in two threads would take each other's output."""
    m, stream = hs071(), io.StringIO()
    solver.solve(m, tee=stream, options={"callback": lambda row: print("mine")})
    assert "mine" in capsys.readouterr().out and "mine" not in stream.getvalue()
    first = solver._session.solver
    solver.solve(m, tee=True)
    assert "SOLVED" in capsys.readouterr().out and solver._session.solver is first


def test_results_pickle_and_print(solver):
    results = pickle.loads(pickle.dumps(solver.solve(hs071())))
    assert results.problem.upper_bound == approx(HS071_F) and "optimal" in str(results)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize(
    "request_it", [{"warmstart": True}, {"options": {"warm_start_init_point": "yes"}}]
)
def test_warm_start_from_suffixes(request_it, sense):
    m = with_suffixes(hs071(sense))
    pyo.SolverFactory("alm").solve(m, options={"tol": 1e-11})
    cold = pyo.SolverFactory("alm").solve(m.clone()).solver.iterations
    assert pyo.SolverFactory("alm").solve(m, **request_it).solver.iterations <= 1 < cold


def test_scaling_factors_reach_the_solver(solver):
    m = with_suffixes(hs071())
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.cost, 4), (m.sphere, 0.125), (m.x[2], 0.5)])
    np.testing.assert_equal(
        from_pyomo(m)._scaling_factors, (4, [math.nan, 0.125], [math.nan, math.nan, 0.5, math.nan])
    )
    solver.solve(m, options={"nlp_scaling_method": "user-scaling"})
    assert [m.dual[m.product], m.dual[m.sphere]] == approx(HS071_DUALS)


def tracking():
    m = scalar(lambda x: x, bounds=(0, 10))
    m.target, m.cap = pyo.Param(initialize=1, mutable=True), pyo.Param(initialize=9, mutable=True)
    m.shift = pyo.Var(bounds=(0, 2))
    m.shift.fix(1)
    m.gap = pyo.Expression(expr=m.x - m.target - m.shift)
    m.cost.expr = m.gap**2
    m.limit = pyo.Constraint(expr=m.x <= m.cap)
    return m


@pytest.mark.parametrize(
    ("change", "x", "converts"),
    [
        (lambda m: m.target.set_value(4), 5, False),
        (lambda m: m.cap.set_value(1.5), 1.5, False),
        (lambda m: m.cap.set_value(math.inf), 2, False),
        (lambda m: m.shift.fix(2), 3, False),
        (lambda m: m.x.setlb(3), 3, False),
        (lambda m: (m.shift.unfix(), m.shift.setub(0)), 1, True),
        (lambda m: m.x.fix(7), 7, True),
        (lambda m: m.gap.set_value(m.x - 6), 6, True),
        (lambda m: m.limit.set_value(m.x <= 0.5), 0.5, True),
        (lambda m: m.cost.set_value((m.x - 8) ** 2), 8, True),
        (lambda m: m.add_component("more", pyo.Constraint(expr=m.x >= 4)), 4, True),
    ],
)
def test_a_second_solve_sees_every_change(change, x, converts, solver):
    m = tracking()
    solver.solve(m)
    first = solver._session.problem
    assert m.x.value == approx(2)
    change(m)
    assert pyo.check_optimal_termination(solver.solve(m)) and m.x.value == approx(x)
    assert (solver._session.problem is not first) == converts


def test_a_second_solve_sees_the_new_bounds_of_a_complementarity(solver):
    m = scalar(lambda x: (x + 1) ** 2, start=1)
    m.y, m.floor = pyo.Var(initialize=1), pyo.Param(initialize=0, mutable=True)
    m.cost.expr += (m.y - 1) ** 2
    m.pair = Complementarity(expr=complements(pyo.inequality(m.floor, m.x, 9), m.y))
    built = []
    for floor in (0, 0, 2):
        m.floor = floor
        assert pyo.check_optimal_termination(solver.solve(m))
        assert m.x.value == approx(floor, abs=1e-7)
        built.append(solver._session.solver)
    assert built[0] is built[1]


def test_a_solve_that_raises_leaves_no_earlier_success(solver, tmp_path):
    m = hs071()
    for mistake in ({"options": {"callback": lambda row: 1 / 0}}, {"options": "toll=1"}):
        solver.solve(m)
        with pytest.raises((ZeroDivisionError, ValueError)):
            solver.solve(m, **mistake)
        assert solver.last_result is None
    with pytest.raises(ValueError, match="cannot write"):
        solver.solve(m := hs071(), logfile=tmp_path / "missing" / "log")
    assert m.x[1].value == 5


@pytest.mark.parametrize(
    "term", [lambda p, x: (p * x) ** 1.5 + (p * x) ** 0.5, lambda p, x: p * pyo.log(x - 0.5)]
)
def test_a_term_that_is_switched_off_may_be_undefined(term, solver):
    m = scalar(lambda x: x, bounds=(0, 5))
    m.on = pyo.Var(domain=pyo.Binary)
    m.on.fix(0)
    m.cost.expr = (m.x + 1) ** 2 - 4 * term(m.on, m.x)
    assert pyo.check_optimal_termination(solver.solve(m)) and m.x.value == 0
    m.on.fix(1)
    m.x = 4
    assert pyo.check_optimal_termination(solver.solve(m)) and m.x.value > 0.9


def test_many_terms_switched_off_at_once(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(1500), bounds=(0, 5), initialize=0)
    m.off = pyo.Param(m.x.index_set(), initialize=lambda m, i: i % 2, mutable=True)
    terms = [(x - 1) ** 2 + (((1 - m.off[i]) * (x + 1)) ** 0.5 + 1) ** 2 for i, x in m.x.items()]
    m.cost = pyo.Objective(expr=sum(terms))
    assert pyo.check_optimal_termination(solver.solve(m)) and m.x[1].value == approx(1)


def test_a_used_solver_can_be_copied(solver):
    solver.options["inner"] = "pantr"
    solver.solve(m := hs071())
    for other in (pickle.loads(pickle.dumps(solver)), copy.deepcopy(solver)):
        assert other.solve(m).problem.upper_bound == approx(HS071_F)
        assert other.last_result.stats.inner == "pantr"


def test_a_second_solve_starts_from_the_models_values(solver):
    m = scalar(lambda x: (x**2 - 1) ** 2, start=2)
    solver.solve(m)
    m.x.value = -2
    solver.solve(m)
    assert m.x.value == approx(-1)


def test_a_removed_constraint_must_be_inactive():
    m, solver = tracking(), alm.interfaces.pyomo.Alm()
    solver.config.auto_updates.check_for_new_or_removed_constraints = False
    solver.set_instance(m)
    solver.remove_constraints([m.limit])
    with pytest.raises(ValueError, match="deactivate limit"):
        solver.solve(m)
    m.limit.deactivate()
    assert solver.solve(m).incumbent_objective == approx(0)


def test_the_best_point_survives_an_interrupt(solver):
    def interrupt(row):
        if row.iteration == 2:
            raise KeyboardInterrupt

    m = hs071()
    with pytest.raises(KeyboardInterrupt):
        solver.solve(m, options={"callback": interrupt})
    assert solver.last_result.status is alm.Status.INTERRUPTED
    assert pyo.check_optimal_termination(solver.solve(m))


def test_options_behave_as_a_dictionary(solver):
    options = solver.options
    options.tol = 1e-6
    options.update({"max_iter": 5}, inner="newton")
    assert options.pop("inner") == "newton" and options.setdefault("max_iter", 9) == 5
    assert options.get("mu_init", 3) == 3 and options.mu_init is options["mu_init"] is None
    assert options == options.copy() == {**options} == {"tol": 1e-6, "max_iter": 5}
    assert copy.deepcopy(solver).options.get("tol") == solver.config.solver_options["tol"] == 1e-6
    solver.options = {"max_iter": 1}
    assert solver.solve(hs071()).solver.termination_condition == Condition.maxIterations


def test_settings_of_the_writer_are_accepted():
    solver = pyo.SolverFactory("alm_v2", writer_config={"scale_model": True})
    solver.config.writer_config["linear_presolve"] = True
    solver.solve(m := hs071(), linear_presolve=False, scale_model=False, row_order=None)
    assert pyo.value(m.cost) == approx(HS071_F)


def test_a_scaling_factor_of_zero_counts_as_none(solver):
    m = hs071()
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.product] = m.scaling_factor[m.x[2]] = 0
    solver.solve(m)
    assert [m.x[i].value for i in m.x] == approx(HS071_X)


def test_the_command_pyomo_solve(tmp_path, monkeypatch):
    from pyomo.scripting.pyomo_main import main

    # The command leaves a hook that exits, and CasADi calls that on an error in a callback.
    monkeypatch.setattr("sys.excepthook", sys.excepthook)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text("from tests.pyomo_models import hs071\nmodel = hs071()\n")
    main(["solve", "--solver=alm", "--results-format=json", "model.py"])
    (solution,) = json.loads((tmp_path / "results.json").read_text())["Solution"][1:]
    assert solution["Objective"]["cost"]["Value"] == approx(HS071_F)


def test_the_model_keeps_its_solution_through_copies(solver):
    results = solver.solve(m := hs071())
    for model in (m.clone(), pickle.loads(pickle.dumps(m)), m):
        model.solutions.store_to(results)
        (stored,) = results.solution
        assert stored.variable["x[2]"]["Value"] == approx(HS071_X[2])
        assert stored.constraint["product"]["Dual"] == approx(HS071_DUALS[0])


def test_assigned_options_replace_the_earlier_ones(solver):
    solver.options = Bunch(max_iter=1)
    solver.options |= {"tol": 1e-6}
    assert solver.options == {"max_iter": 1, "tol": 1e-6}
    solver.options = solver.options
    assert {"tol": 1} | solver.options == {"max_iter": 1, "tol": 1e-6}
    solver.options = {}
    pyo.assert_optimal_termination(solver.solve(hs071()))
    solver.reset()
    assert solver.has_capability("linear") and not solver.has_capability("sos1")


def test_an_unused_solver_can_be_sent_to_another_process(solver):
    solver.options["tol"] = 1e-6
    assert pickle.loads(pickle.dumps(solver)).options == {"tol": 1e-6}
    pickle.loads(pickle.dumps(alm.interfaces.pyomo.Alm())).solve(hs071())
