"""CasADi scripts for IPOPT, and the libraries built on them, under `replace_ipopt`."""

import copy
import gc
import shutil
import subprocess
import warnings

import casadi as ca
import numpy as np
import pytest
from casadi import nlpsol as imported_earlier

from alm.interfaces import replace_ipopt, solve_opti

QUIET = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}


def is_ours(stats):
    return "message" in stats


def projection():
    """The point of the half-plane x + y ≤ limit that is nearest to (3, 3)."""
    opti = ca.Opti()
    x, limit = opti.variable(2), opti.parameter()
    opti.minimize(ca.sumsqr(x - 3))
    opti.subject_to(row := x[0] + x[1] <= limit)
    opti.set_value(limit, 1)
    return opti, x, limit, row


def rosenbrock():
    opti = ca.Opti()
    x = opti.variable(2)
    opti.minimize((1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2)
    opti.set_initial(x, -1)
    return opti, x


def test_nlpsol_is_replaced_and_put_back():
    x = ca.SX.sym("x")
    nlp = {"x": x, "f": (x - 2) ** 2}

    def who(make, name="ipopt", options=QUIET):
        solver = make("s", name, nlp, options)
        assert float(solver(x0=0)["x"]) == pytest.approx(2)
        return is_ours(solver.stats())

    with pytest.raises(KeyError), replace_ipopt():
        with replace_ipopt():
            assert who(ca.nlpsol) and who(imported_earlier)
        assert who(ca.nlpsol)
        assert not who(ca.nlpsol, "sqpmethod", {"qpsol": "qrqp"})
        raise KeyError
    assert not who(ca.nlpsol) and not who(imported_earlier)


def test_opti_is_replaced_and_put_back():
    opti, x, _, row = projection()
    with replace_ipopt():
        opti.solver("ipopt", {"print_time": False}, QUIET["ipopt"])
        solution = opti.solve()
        assert solution.value(x) == pytest.approx([0.5, 0.5])
        assert solution.value(opti.dual(row)) == pytest.approx(5)
        for source in (solution, solution.opti, opti, opti.debug, opti.copy().solve()):
            assert is_ours(source.stats())
        assert opti.return_status() == "Solve_Succeeded"
    assert not is_ours(opti.solve().stats()) and not is_ours(opti.stats())


def test_opti_whose_solver_was_chosen_earlier():
    (ours, *_), (other, *_) = projection(), projection()
    ours.solver("ipopt")
    other.solver("sqpmethod", {"qpsol": "qrqp"})
    with replace_ipopt():
        with pytest.warns(UserWarning, match="opti.solver before replace_ipopt"):
            assert is_ours(ours.solve().stats())
        assert not is_ours(other.solve().stats())


def test_opti_at_a_limit(replaced):
    opti, _ = rosenbrock()
    opti.solver("ipopt", {}, {"max_iter": 2})
    with pytest.raises(RuntimeError, match="return_status is 'Maximum_Iterations_Exceeded'"):
        opti.solve()
    assert opti.solve_limited().stats()["iter_count"] == 2


def test_opti_callback_sees_the_iterates(replaced):
    opti, x = rosenbrock()
    opti.solver("ipopt")
    seen = {}
    opti.callback(lambda i: seen.update({i: opti.debug.value(x)}))
    count = opti.solve().stats()["iter_count"]
    assert list(seen) == list(range(count + 1))
    assert seen[0] == pytest.approx([-1, -1]) and seen[count] == pytest.approx([1, 1])
    seen.clear()
    opti.callback()
    opti.solve()
    assert not seen


def test_a_failed_opti_names_its_rows(capsys):
    opti, x, *_ = projection()
    opti.subject_to(x[0] + x[1] >= 2)
    with pytest.raises(RuntimeError, match=r"g\[\d\] of test_in_casadi.py:\d+"):
        solve_opti(opti)
    assert opti.return_status() == opti.debug.return_status() == "Infeasible_Problem_Detected"
    opti.debug.show_infeasibilities(1e-3)
    text = capsys.readouterr().out
    excess = opti.debug.value(x).sum() - 1
    assert f"g[0]: -inf <= 1.5 <= 1 (viol {excess:g})" in text and "test_in_casadi.py" in text


def test_to_function_outlives_its_opti_and_has_derivatives():
    with replace_ipopt():
        opti, x, limit, row = projection()
        opti.solver("ipopt")
        outputs = [x, opti.f, opti.dual(row)]
        function = opti.to_function("f", [limit, x], outputs, ["limit", "guess"], [*"xfy"])
    del opti
    gc.collect()
    found = function(limit=2)
    assert np.hstack([found[k].full().ravel() for k in "xfy"]) == pytest.approx([1, 1, 8, 4])
    assert function.stats()["success"]
    q = ca.MX.sym("q")
    slopes = ca.Function("slopes", [q], [ca.jacobian(ca.vertcat(*function(q, 0)), q)])
    assert slopes(2).full().ravel() == pytest.approx([0.5, 0.5, -4, -1])
    assert function.map(2)(ca.DM([[2, 8]]), 0)[0].full() == pytest.approx(np.array([[1, 3]] * 2))


def test_to_function_starts_at_the_initial_values_or_at_its_input(replaced):
    opti = ca.Opti()
    x, unused = opti.variable(), opti.parameter()
    opti.minimize((x**2 - 1) ** 2)
    opti.set_initial(x, -2)
    opti.solver("ipopt")
    assert float(opti.to_function("f", [], [x])()["o0"]) == pytest.approx(-1)
    assert float(opti.to_function("f", [x], [x], {})(2)) == pytest.approx(1)
    assert float(opti.to_function("f", [unused], [x + unused])(5)) == pytest.approx(4)
    by_name = opti.to_function("f", {"a": x, "b": 2 * x}, ["a"], ["b"])
    assert float(by_name(a=2)["b"]) == pytest.approx(2)
    with pytest.raises(ValueError, match="input 0 of f must consist of symbols"):
        opti.to_function("f", [2 * x], [x])


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_a_problem_compiled_by_the_script(replaced):
    x, p = ca.SX.sym("x"), ca.SX.sym("p")
    source = ca.nlpsol("s", "ipopt", {"x": x, "p": p, "f": (x - p) ** 2}).generate_dependencies("n")
    subprocess.run(["cc", "-fPIC", "-shared", source, "-o", "n.so"], check=True)
    assert float(ca.nlpsol("s", "ipopt", "n.so")(p=3)["x"]) == pytest.approx(3)
    with pytest.raises(ValueError, match=r"n\.c is not a library compiled from"):
        ca.nlpsol("s", "ipopt", source)


def reactor_loop():
    """A robust controller and an estimator of do-mpc around a reactor with an uncertain rate."""
    with warnings.catch_warnings(action="ignore"):
        do_mpc = pytest.importorskip("do_mpc")
    model = do_mpc.model.Model("continuous")
    a, b = (model.set_variable("_x", name) for name in "ab")
    feed, rate = model.set_variable("_u", "feed"), model.set_variable("_p", "rate")
    model.set_rhs("a", feed * (1 - a) - rate * a**2)
    model.set_rhs("b", rate * a**2 - feed * b - 0.2 * b)
    model.set_meas("b_seen", b)
    model.set_meas("feed_seen", feed, meas_noise=False)
    model.setup()

    mpc, mhe = do_mpc.controller.MPC(model), do_mpc.estimator.MHE(model, ["rate"])
    mpc.set_param(n_horizon=8, n_robust=1, t_step=0.3, store_solver_stats=["iter_count"])
    mpc.set_objective(lterm=(b - 0.4) ** 2, mterm=(b - 0.4) ** 2)
    mpc.set_rterm(feed=0.01)
    mpc.bounds["lower", "_u", "feed"], mpc.bounds["upper", "_u", "feed"] = 0.1, 1
    mpc.set_uncertainty_values(rate=[2.0, 1.5, 2.5])
    mhe.set_param(n_horizon=4, t_step=0.3, meas_from_data=True)
    mhe.set_default_objective(np.eye(2), 100 * np.eye(1), 0.1 * np.eye(1))
    mhe.p_est0 = 2.0
    plant = do_mpc.simulator.Simulator(model)
    plant.set_param(t_step=0.3)
    truth = plant.get_p_template()
    truth["rate"] = 1.8
    plant.set_p_fun(lambda t: truth)
    for part in (mpc, mhe):
        part.settings.supress_ipopt_output()
    for part in (mpc, mhe, plant):
        part.setup()
        part.x0 = state = np.array([[0.8], [0.1]])
        part.set_initial_guess()
    for _ in range(6):
        state = mhe.make_step(plant.make_step(mpc.make_step(state)))
    return mpc, mhe


def test_do_mpc_gives_the_loop_that_ipopt_gives():
    theirs = reactor_loop()
    with replace_ipopt():
        mpc, mhe = reactor_loop()
    assert is_ours(mpc.solver_stats) and is_ours(mhe.solver_stats)
    assert mpc.data["_u"] == pytest.approx(theirs[0].data["_u"], abs=1e-4)
    assert mhe.data["_p"] == pytest.approx(theirs[1].data["_p"], abs=1e-4)
    mpc.solve()  # from its solution, with the multipliers that it has kept
    assert mpc.solver_stats["iter_count"] == 0


def rockit_controller():
    rockit = pytest.importorskip("rockit")
    ocp = rockit.Ocp(T=2)
    x, u, start = ocp.state(2), ocp.control(), ocp.parameter(2)
    ocp.set_der(x, ca.vertcat(x[1], u - ca.sin(x[0])))
    ocp.add_objective(ocp.integral(ca.sumsqr(x) + u**2))
    ocp.subject_to((u <= 0.3) >= -0.3)
    ocp.subject_to(ocp.at_t0(x) == start)
    ocp.set_value(start, [1, 0])
    ocp.solver("ipopt", QUIET | {"ipopt.tol": 1e-10})
    ocp.method(rockit.MultipleShooting(N=10, intg="rk"))
    solution = ocp.solve()
    law = ocp.to_function("law", [start], [ocp.sample(u, grid="control")[1]])
    return solution.stats, np.r_[solution.sample(u, grid="control")[1], law([0.5, 0]).full()[0]]


def test_rockit():
    _, expected = rockit_controller()
    with replace_ipopt():
        stats, inputs = rockit_controller()
    assert is_ours(stats) and inputs == pytest.approx(expected, abs=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_a_copy_keeps_the_options(duplicate, replaced):
    opti, _ = rosenbrock()
    opti.solver("ipopt", {}, {"max_iter": 2})
    assert duplicate(opti).solve_limited().stats()["iter_count"] == 2


def test_an_opti_that_maximises_has_the_duals_of_ipopt():
    def dual():
        opti, _, _, row = projection()
        opti.minimize(-opti.f)
        opti.solver("ipopt", {"print_time": False}, {**QUIET["ipopt"], "obj_scaling_factor": -1})
        return opti.solve().value(opti.lam_g), opti.value(opti.dual(row))

    with replace_ipopt():
        found = dual()
    assert found == pytest.approx(dual())


def test_opti_callback_reads_the_stats_so_far(replaced, capsys):
    opti, *_ = projection()
    opti.solver("ipopt")
    seen = []

    def watch(i):
        seen.append(opti.debug.stats()["iterations"]["obj"])
        assert len(seen[-1]) == i + 1 and not opti.debug.stats()["success"]
        opti.debug.show_infeasibilities(1e9)

    opti.callback(watch)
    for _ in range(2):
        assert opti.solve().stats()["iterations"]["obj"] == seen[-1]
        assert opti.stats()["success"] and "Violated" in capsys.readouterr().out


def test_call_takes_casadi_s_switches(replaced):
    x = ca.SX.sym("x")
    solver = ca.nlpsol("s", "ipopt", {"x": x, "f": (x - 2) ** 2})
    assert float(solver.call({"ubx": 1}, False, True)["x"]) == pytest.approx(1)
