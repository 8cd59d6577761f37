"""Pyomo scripts for IPOPT, and the tools built on it, under `replace_ipopt`."""

import os
import re
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.common import Executable
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.contrib.solver.solvers.ipopt import Ipopt
from pyomo.gdp import Disjunction
from pyomo.opt import check_available_solvers

from alm.interfaces import replace_ipopt
from alm.interfaces.pyomo import Alm

needs_glpk = pytest.mark.skipif(not shutil.which("glpsol"), reason="needs GLPK")
posix_only = pytest.mark.skipif(os.name != "posix", reason="the executable is a shell script")


def disc():
    """The solution is (0.6, 0.8), where the row has the dual −4."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 4), initialize=1), pyo.Var(bounds=(0, 4), initialize=1)
    m.cost = pyo.Objective(expr=(m.x - 3) ** 2 + (m.y - 4) ** 2)
    m.limit = pyo.Constraint(expr=m.x**2 + m.y**2 <= 1)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def assert_solves(solver, **arguments):
    results = solver.solve(m := disc(), **arguments)
    dual = 4 if solver.name == "cyipopt" else -4
    assert pyo.check_optimal_termination(results)
    assert (m.x.value, m.y.value, m.dual[m.limit]) == pytest.approx((0.6, 0.8, dual))
    return results


def test_every_name_is_replaced_and_put_back():
    def state():
        factories = pyo.SolverFactory, NewFactory
        classes = [{name: factory.get_class(name) for name in factory} for factory in factories]
        return classes, os.environ["PATH"], Executable("ipopt").path(), "cyipopt" in sys.modules

    with replace_ipopt():  # imports what registers our own names
        pass
    before = state()
    with replace_ipopt():
        names = ["ipopt", "ipopt_v2", "cyipopt"]
        assert check_available_solvers(*names) == names
        solvers = [*map(pyo.SolverFactory, names), NewFactory("ipopt", executable="/no/ipopt")]
        solvers.append(pyo.SolverFactory("ipopt", executable="/no/ipopt", solver_io="nl"))
    assert state() == before
    for solver in solvers:
        assert isinstance(solver, Alm) and solver.has_linear_solver("ma57")
        assert_solves(solver)


def test_it_acts_without_a_with_block():
    ending = replace_ipopt()
    try:
        assert isinstance(pyo.SolverFactory("ipopt"), Alm)
    finally:
        ending.close()
    ending.close()
    assert not isinstance(pyo.SolverFactory("ipopt"), Alm)


def test_an_ignored_option_warns_once_for_all_solvers(replaced):
    with warnings.catch_warnings(record=True, action="always") as caught:
        for name in ("ipopt", "ipopt_v2", "ipopt"):
            assert_solves(pyo.SolverFactory(name), options={"linear_solver": "ma27"})
    assert [str(item.message) for item in caught] == [
        "alm ignores these options of IPOPT: linear_solver"
    ]


def test_log_and_message_are_in_ipopt_s_words(replaced, capsys):
    solver = pyo.SolverFactory("ipopt")
    results = assert_solves(solver, tee=True, logfile="log")
    assert "Optimal Solution Found" in results.solver.message
    text = capsys.readouterr().out
    assert text == Path("log").read_text() and "EXIT: Optimal Solution Found." in text
    parsed = Ipopt()._parse_ipopt_output(text)
    assert parsed["iters"] == solver.last_result.stats.iterations > 0
    assert len(parsed["iteration_log"]) == parsed["iters"] + 1
    assert parsed["incumbent_objective"] == pytest.approx(16)


@posix_only
def test_the_executable_serves_what_the_factories_do_not(replaced):
    assert "alm" in subprocess.check_output(["ipopt", "--version"], text=True)
    assert assert_solves(Ipopt()).extra_info.iteration_count > 0
    m = pmo.block()
    m.x = pmo.variable(lb=2)
    m.cost = pmo.objective(m.x**2)
    assert pyo.check_optimal_termination(pyo.SolverFactory("ipopt").solve(m))
    assert m.x.value == 2


@posix_only
def test_appsi_reads_the_executable_s_file(replaced):
    if not (solver := pyo.SolverFactory("appsi_ipopt")).available(exception_flag=False):
        pytest.skip("needs the compiled part of APPSI")
    assert pyo.check_optimal_termination(solver.solve(m := disc()))
    assert (m.x.value, m.dual[m.limit]) == pytest.approx((0.6, -4))


def test_pyomo_s_cyipopt(replaced):
    solver, counts = pyo.SolverFactory("cyipopt"), []
    assert_solves(solver, intermediate_callback=lambda nlp, mode, i, *rest: counts.append(i))
    assert counts == list(range(solver.last_result.stats.iterations + 1))
    solver.config.options["max_iter"] = 1
    assert solver.solve(disc()).solver.termination_condition == "maxIterations"
    assert_solves(solver, options={"max_iter": 100})


def test_parmest_reads_the_output_file(replaced):
    from pyomo.contrib.parmest.utils.ipopt_solver_wrapper import ipopt_solve_with_stats

    solver = pyo.SolverFactory("ipopt")
    _, solved, iterations, _, regularization = ipopt_solve_with_stats(disc(), solver)
    assert solved and iterations == solver.last_result.stats.iterations and regularization == "-"
    m = disc()
    m.limit.set_value(m.x == 3)
    m.other = pyo.Constraint(expr=m.y == 2)
    assert ipopt_solve_with_stats(m, solver)[1:3] == (True, 1)  # which a homotopy divides by
    assert solver.last_result.stats.iterations == 0


@needs_glpk
def test_mindtpy(replaced):
    m = disc()
    m.on = pyo.Var(domain=pyo.Binary)
    m.limit.set_value(m.x**2 + m.y**2 <= 1 + 3 * m.on)
    pyo.SolverFactory("mindtpy").solve(m, mip_solver="glpk")
    assert (m.on.value, m.x.value, m.y.value) == pytest.approx((1, 1.2, 1.6))


@needs_glpk
def test_gdpopt_goes_on_after_a_subproblem_that_stalls(replaced):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-5, 5), initialize=1)
    m.cost = pyo.Objective(expr=abs(m.x - 0.3) + 0.1 * m.x**2)
    m.ball = pyo.Constraint(expr=m.x**2 <= 25)
    m.either = Disjunction(expr=[[m.x <= 2], [m.x >= 3]])
    pyo.SolverFactory("gdpopt.enumerate").solve(m, mip_solver="glpk")
    assert m.x.value == pytest.approx(0.3, abs=1e-4)


def test_the_flowsheet_example():
    pytest.importorskip("idaes")
    script = Path(__file__).parents[3] / "examples/idaes_recycle.py"
    program = "import sys; from alm.interfaces.cli import main; sys.exit(main())"
    text = subprocess.check_output([sys.executable, "-P", "-c", program, "run", script], text=True)
    duties = [float(number) for number in re.findall(r"([\d.]+) kW", text)]
    assert duties == pytest.approx([17.152, 13.961], abs=2e-3)


@posix_only
def test_what_scripts_ask_of_the_solver_object(replaced):
    solver = pyo.SolverFactory("ipopt")
    assert_solves(solver, use_signal_handling=False, options={"suppress_all_output": "yes"})
    assert f"Iterations....: {solver.last_result.stats.iterations}" in solver._log
    disc().write("disc.nl", format=solver.problem_format())
    assert solver.solve("disc.nl").solution(0).variable["v0"]["Value"] == pytest.approx(0.6)
