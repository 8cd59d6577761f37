import pickle
import warnings

import casadi as ca
import numpy as np
import pytest
from casadi.tools import entry, struct_symSX
from numpy.testing import assert_allclose

import alm
from alm.interfaces import nlpsol, solve_opti

QUIET = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10}}
DATA = {"x0": [1, 5, 5, 1], "p": [1, 2], "lbx": 1, "ubx": 5, "lbg": [25, 40], "ubg": [ca.inf, 40]}


def hs071(kind=ca.SX):
    x, p = kind.sym("x", 4), kind.sym("p", 2)
    f = p[0] * x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]
    return {"x": x, "p": p, "f": f, "g": ca.vertcat(x[0] * x[1] * x[2] * x[3], ca.sumsqr(x) + p[1])}


def assert_as_ipopt(nlp, data, opts=None):
    expected = ca.nlpsol("s", "ipopt", nlp, QUIET)(**data)
    found = nlpsol("s", "alm", nlp, opts)(**data)
    assert found.keys() == expected.keys()
    for name, value in expected.items():
        assert isinstance(found[name], ca.DM)
        assert found[name].shape == value.shape, name
        assert_allclose(found[name].full(), value.full(), atol=2e-6, err_msg=name)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
@pytest.mark.parametrize(
    "opts",
    [
        QUIET,
        {"alm": {"inner": "pantr"}},
        {"ipopt.hessian_approximation": "limited-memory", "ipopt.max_iter": 50, "expand": True},
        {"detect_simple_bounds": True},
    ],
)
def test_every_output_agrees_with_ipopt(kind, opts):
    assert_as_ipopt(hs071(kind), DATA, opts)


def test_other_forms_of_the_problem():
    nlp = hs071()
    assert_as_ipopt(ca.Function("nlp", nlp, ["x", "p"], ["f", "g"]), DATA)
    x = ca.SX.sym("x")
    assert_as_ipopt({"x": x, "f": (x - 2) ** 2}, {})
    assert_as_ipopt({"x": x, "f": (x - 2) ** 2, "g": ca.SX(0, 1)}, {"lbg": [], "ubg": 0})
    assert_as_ipopt({"x": x, "g": x**2}, {"x0": 1, "lbg": 4, "ubg": 4})
    assert_as_ipopt({"x": x, "f": 2 * x}, {"lbx": 1, "ubx": 1, "x0": ca.DM()})


def test_matrices_are_read_column_by_column():
    x, p = ca.MX.sym("x", 2, 3), ca.MX.sym("p", 2, 3)
    target = np.arange(6.0).reshape(2, 3)
    out = nlpsol("s", "alm", {"x": x, "p": p, "f": ca.sumsqr(x - p)})(p=target, ubx=4)
    assert_allclose(out["x"].full(), np.minimum(target, 4), atol=1e-9)
    assert_allclose(out["lam_p"].full(), 2 * (np.minimum(target, 4) - target), atol=1e-8)


def test_structs_and_lists_of_dm():
    w = struct_symSX([entry("a", shape=2), entry("b")])
    lower = w(-ca.inf)
    lower["b"] = 3
    solver = nlpsol("s", "alm", {"x": w, "f": ca.sumsqr(w["a"] - 1) + w["b"] ** 2})
    out = solver(x0=[ca.DM([0, 0]), np.zeros(1)], lbx=lower)
    assert_allclose(w(out["x"])["b"], 3)
    assert_allclose(out["lam_x"].full().ravel(), [0, 0, -6], atol=1e-8)


def test_bounds_may_change_at_every_call():
    x = ca.SX.sym("x", 2)
    nlp = {"x": x, "f": ca.sumsqr(x - 2), "g": x[0] + x[1]}
    solver = nlpsol("s", "alm", nlp)
    for data, expected in [
        ({"lbg": 2, "ubg": 2}, [1, 1]),
        ({}, [2, 2]),
        ({"lbg": 6}, [3, 3]),
        ({"lbx": [0, 1], "ubx": [0, 5], "ubg": 1.5}, [0, 1.5]),
        ({"lbg": 2, "ubg": 2}, [1, 1]),
    ]:
        assert_allclose(solver(**data)["x"].full().ravel(), expected, atol=1e-7)


def test_stats_use_ipopts_words():
    x = ca.SX.sym("x")
    solver = nlpsol("s", "alm", {"x": x, "f": x**2, "g": ca.vertcat(x, x)})
    with pytest.raises(RuntimeError, match="before the first call"):
        solver.stats()
    solver(lbg=1)
    stats = solver.stats()
    assert (stats["success"], stats["return_status"]) == (True, "Solve_Succeeded")
    assert stats["unified_return_status"] == "SOLVER_RET_SUCCESS"
    assert stats["iter_count"] == solver.last_result.stats.iterations
    assert stats["t_wall_total"] > 0
    out = solver(lbg=[1, -ca.inf], ubg=[ca.inf, 0])
    assert not solver.stats()["success"]
    assert solver.stats()["return_status"] == "Infeasible_Problem_Detected"
    assert_allclose(out["g"], ca.repmat(out["x"], 2))


def test_error_on_fail_and_limits():
    solver = nlpsol("s", "alm", hs071(), {"error_on_fail": True, "ipopt.max_iter": 1})
    with pytest.raises(RuntimeError, match="MAX_ITER"):
        solver(**DATA)
    assert solver.stats()["unified_return_status"] == "SOLVER_RET_LIMITED"


def test_multipliers_give_a_warm_start():
    solver = nlpsol("s", "alm", hs071())
    out = solver(**DATA)
    cold = solver.stats()["iter_count"]
    solver(**{**DATA, "x0": out["x"]}, lam_g0=out["lam_g"], lam_x0=out["lam_x"])
    assert solver.stats()["iter_count"] <= 1 < cold


def test_used_as_a_casadi_function():
    x, p = ca.SX.sym("x"), ca.SX.sym("p")
    solver = nlpsol("s", "alm", {"x": x, "p": p, "f": (x - p) ** 2})
    assert solver.name_in() == ca.nlpsol_in()
    assert solver.name_out() == ca.nlpsol_out()
    assert float(solver(0, 3, -9, 9, [], [], 0, 0)[0]) == pytest.approx(3)
    q = ca.MX.sym("q")
    doubled = ca.Function("doubled", [q], [2 * solver(p=q, ubx=4)["x"]])
    assert_allclose(doubled.map(2)(np.array([[-3, 5]])).full(), [[-6, 8]])
    assert float(pickle.loads(pickle.dumps(solver))(p=7)["x"]) == pytest.approx(7)


def test_inputs_that_are_left_out_or_empty_are_read_as_by_casadi():
    x, p, q = ca.SX.sym("x"), ca.SX.sym("p"), ca.MX.sym("q")
    nlp = {"x": x, "p": p, "f": (x - p) ** 2, "g": x + 1}
    for solver in (nlpsol("s", "alm", nlp), ca.nlpsol("s", "ipopt", nlp, QUIET)):
        assert_allclose(solver.map(2)(p=ca.DM([[-3, 5]]))["x"], [[-3, 5]], atol=1e-7)
        assert_allclose(solver(p=3, lbg=[], ubg=[])["x"], -1, atol=1e-7)
        assert_allclose(ca.Function("f", [q], [solver(p=q, ubg=[])["x"]])(3), -1, atol=1e-7)


def test_a_call_that_raises_leaves_no_earlier_success():
    solver = nlpsol("s", "alm", hs071())
    solver(**DATA)
    with pytest.raises(ValueError, match="nan"):
        solver(p=np.nan)
    assert solver.last_result is None
    with pytest.raises(RuntimeError, match="after an exception"):
        solver.stats()


def test_iteration_callback_sees_iterates_and_stops():
    class Watcher(ca.Callback):
        def __init__(self):
            super().__init__()
            self.seen = []
            self.construct("watcher", {})

        def get_n_in(self):
            return ca.nlpsol_n_out()

        def get_sparsity_in(self, i):
            return ca.Sparsity.dense([4, 1, 2, 4, 2, 0][i])

        def eval(self, arguments):
            self.seen.append(arguments[0].full().ravel())
            return [len(self.seen) == 3]

    watcher = Watcher()
    solver = nlpsol("s", "alm", hs071(), {"iteration_callback": watcher})
    inside = [2, 4, 4, 2]  # a barrier, IPOPT's too, moves a start off its bounds
    solver(**DATA | {"x0": inside})
    assert solver.stats()["return_status"] == "User_Requested_Stop"
    assert len(watcher.seen) == 3
    assert_allclose(watcher.seen[0], inside)


@pytest.mark.parametrize(
    ("opts", "data", "message"),
    [
        ({"print_tme": 0}, {}, "did you mean 'print_time'"),
        ({"ipopt.max_itr": 0}, {}, "did you mean 'max_iter'"),
        ({"tol": 1e-3}, {}, "write 'alm.tol'"),
        ({"error_on_fail": "never"}, {}, "error_on_fail must be yes or no"),
        ({}, {"lbx": [[1, 2], 3]}, "lbx has rows"),
        ({}, {"lbgg": 0}, "did you mean 'lbg'"),
        ({}, {"x0": [1, 2]}, "x0 has length 2, expected 4"),
        ({}, {"p": [1, np.nan]}, r"p\[1\] is nan"),
        ({}, {"lbx": 2, "ubx": 1}, "lbx, ubx"),
        ({}, {"lbg": np.inf}, "lbg, ubg"),
    ],
)
def test_mistakes_are_named(opts, data, message):
    with pytest.raises(ValueError, match=message):
        nlpsol("s", "alm", hs071(), opts)(**data)


def test_what_is_ignored_or_relaxed_gives_a_warning():
    with pytest.warns(UserWarning, match="of CasADi: ad_weight"):
        nlpsol("s", "alm", hs071(), {"ad_weight": 1})
    with pytest.warns(UserWarning, match="1 integer variables are relaxed"):
        nlpsol("s", "alm", hs071(), {"discrete": [True, False, False, False]})
    with pytest.raises(ValueError, match="must be 'alm'"):
        nlpsol("s", "ipopt", hs071())
    with pytest.raises(TypeError, match="iteration_callback must be"):
        nlpsol("s", "alm", hs071(), {"iteration_callback": print})


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_simple_rows_become_bounds_and_keep_their_multipliers(kind):
    x, p = kind.sym("x", 3), kind.sym("p")
    g = ca.vertcat(1 - p * x[0], x[0], x[1], 3 * x[2], x[1] ** 2, x[0] + x[2])
    nlp = {"x": x, "p": p, "f": ca.sumsqr(x - ca.DM([-4, 5, 5])), "g": g}
    data = {"lbg": [-9, -3, -9, 1, -9, -9], "ubg": [2, 9, 2, 1, 9, 9], "ubx": [9, 1.5, 9]}
    for value in (2, -1, 0):
        assert_as_ipopt(nlp, {**data, "p": value, "x0": 0.5}, {"detect_simple_bounds": True})


def test_a_row_with_a_step_is_not_taken_for_a_bound():
    x = ca.SX.sym("x")
    nlp = {"x": x, "f": (x - 5) ** 2, "g": x + ca.floor(x)}
    solver = nlpsol("s", "alm", nlp, {"detect_simple_bounds": True})
    out = solver(ubg=2.5, x0=1.2)
    assert float(out["g"]) <= 2.5 + 1e-8 or not solver.stats()["success"]


def test_a_row_that_gives_a_huge_bound_stays_a_row():
    x = ca.SX.sym("x")
    nlp = {"x": x, "f": (1e-20 * x - 2) ** 2, "g": 1e-12 * x}
    out = nlpsol("s", "alm", nlp, {"detect_simple_bounds": True})(x0=2e20, ubg=1e8)
    assert float(out["g"]) == pytest.approx(1e8)


def small_opti(scaled=False):
    opti = ca.Opti()
    x, unused, y, p = opti.variable(2), opti.variable(), opti.variable(), opti.parameter()
    constraints = [x[0] >= p, opti.bounded(-1, y, p), x[0] * x[1] + y == 4, ca.sumsqr(x) <= 30]
    opti.minimize(ca.sumsqr(x) + (y - 9) ** 2)
    for constraint in constraints:
        opti.subject_to(constraint, 4 if scaled else 1)
    if scaled:
        opti.set_linear_scale(x, 10, 1)
    opti.set_initial(x, [3, 1])
    opti.set_initial(unused, 1)
    return opti, p, [x, y, opti.f, opti.lam_g, *map(opti.dual, constraints)]


@pytest.mark.parametrize("scaled", [False, True])
def test_opti_values_and_duals_agree_with_ipopt(scaled):
    opti, p, wanted = small_opti(scaled)
    opti.solver("ipopt", QUIET)
    solutions = []
    for value in (2, 3):
        opti.set_value(p, value)
        solutions.append((solve_opti(opti), opti.copy().solve()))
    for ours, theirs in solutions:
        assert ours.stats()["success"]
        for expression in wanted:
            assert_allclose(ours.value(expression), theirs.value(expression), atol=1e-6)
    assert opti.value(wanted[1]) == 3


def test_opti_keeps_its_set_up_until_the_model_changes(monkeypatch):
    built, original = [], alm.Solver.__init__
    monkeypatch.setattr(alm.Solver, "__init__", lambda *a, **k: built.append(original(*a, **k)))
    opti, p, (x, *_) = small_opti()
    opti.set_value(p, 2)
    first = solve_opti(opti)
    opti.set_value(p, 2.1)
    opti.set_initial(first.value_variables()[:1])
    opti.set_initial(opti.lam_g, first.value(opti.lam_g))
    assert solve_opti(opti).value(x[0]) == 2.1
    assert len(built) == 1
    opti.subject_to(x[0] >= 2.5)
    assert solve_opti(opti).value(x[0]) == 2.5
    assert solve_opti(opti, inner="pantr").result.stats.inner == "pantr"


def test_opti_bounds_hold_at_every_evaluation():
    opti = ca.Opti()
    x = opti.variable()
    opti.minimize(x**1.5 + x)
    opti.subject_to(bound := x >= 0)
    opti.set_initial(x, 0.1)
    solution = solve_opti(opti)
    assert solution.value(x) == 0
    assert solution.value(opti.dual(bound)) == pytest.approx(1)


def test_opti_failures():
    opti = ca.Opti()
    x, p = opti.variable(), opti.parameter()
    opti.minimize(x**2)
    assert solve_opti(opti).value(x) == 0
    opti.subject_to([x >= p, x <= 0])
    with pytest.raises(ValueError, match="set_value"):
        solve_opti(opti)
    opti.set_value(p, 1)
    with pytest.raises(RuntimeError, match="INFEASIBLE"):
        solve_opti(opti)
    assert 0 <= opti.debug.value(x) <= 1
    assert not solve_opti(opti, {"error_on_fail": False}).result.success
    opti.set_value(p, -1)
    opti.minimize((x + 0.5) ** 2)
    solve_opti(opti)
    opti.set_domain(x, "integer")
    with pytest.warns(UserWarning, match="relaxed"):
        assert solve_opti(opti).value(x) == pytest.approx(-0.5)


def test_opti_keeps_the_best_point_after_an_interrupt():
    def interrupt(row):
        if row.iteration == 2:
            raise KeyboardInterrupt

    opti = ca.Opti()
    x = opti.variable()
    opti.minimize((x - 3) ** 4)
    with pytest.raises(KeyboardInterrupt):
        solve_opti(opti, callback=interrupt)
    assert 1 < opti.debug.value(x) < 3


def tank_controller():
    with warnings.catch_warnings(action="ignore"):  # about its optional parts
        import do_mpc

    model = do_mpc.model.Model("continuous")
    upper, lower = model.set_variable("_x", "upper"), model.set_variable("_x", "lower")
    pump = model.set_variable("_u", "pump")
    model.set_rhs("upper", pump - ca.sqrt(upper))
    model.set_rhs("lower", ca.sqrt(upper) - 0.8 * ca.sqrt(lower))
    model.setup()
    mpc = do_mpc.controller.MPC(model)
    mpc.set_param(n_horizon=10, t_step=0.5, nlpsol_opts=QUIET)
    mpc.set_objective(lterm=(lower - 2) ** 2, mterm=(lower - 2) ** 2)
    mpc.set_rterm(pump=0.1)
    mpc.bounds["lower", "_u", "pump"], mpc.bounds["upper", "_u", "pump"] = 0, 2
    mpc.bounds["lower", "_x", "upper"], mpc.bounds["upper", "_x", "upper"] = 0.01, 1.8
    mpc.bounds["lower", "_x", "lower"] = 0.01
    mpc.setup()
    mpc.x0 = np.array([0.5, 0.5])
    mpc.set_initial_guess()
    return mpc


def closed_loop(mpc):
    state, trajectory = np.array([0.5, 0.5]), []
    for _ in range(15):
        pump = mpc.make_step(state).item()
        assert mpc.solver_stats["success"]
        for _ in range(10):
            flow = np.sqrt(state)
            state = state + 0.05 * np.array([pump - flow[0], flow[0] - 0.8 * flow[1]])
        trajectory.append([*state, pump])
    return np.array(trajectory)


@pytest.mark.filterwarnings("ignore::FutureWarning")  # of do-mpc's own use of CasADi
def test_do_mpc_follows_ipopts_trajectory():
    mpc = tank_controller()
    mpc.S = nlpsol("S", "alm", mpc.nlp, mpc.settings.nlpsol_opts)
    ours, theirs = closed_loop(mpc), closed_loop(tank_controller())
    assert ours[0, 2] == 2  # the pump's bound is active
    assert_allclose(ours, theirs, atol=1e-6)


def test_a_negative_scaling_factor_maximises():
    nlp = hs071()
    nlp["f"] = -nlp["f"]
    opts = {**QUIET, "ipopt": {**QUIET["ipopt"], "obj_scaling_factor": -1}}
    reference, solver = ca.nlpsol("s", "ipopt", nlp, opts), nlpsol("s", "alm", nlp, opts)
    expected, found = reference(**DATA), solver(**DATA)
    for name in ("x", "f", "g", "lam_x", "lam_g", "lam_p"):
        assert_allclose(found[name].full(), expected[name].full(), atol=2e-6, err_msg=name)
    solver(**DATA | {"x0": found["x"]}, lam_g0=found["lam_g"])
    assert solver.stats()["iter_count"] == 0
    p = ca.MX.sym("p", 2)
    slopes = [
        ca.Function("slope", [p], [ca.jacobian(each(**DATA | {"p": p})["x"], p)])(DATA["p"]).full()
        for each in (solver, nlpsol("s", "alm", hs071()))
    ]
    assert_allclose(*slopes, atol=1e-6)


def test_stats_have_every_key_of_ipopt():
    reference, solver = ca.nlpsol("s", "ipopt", hs071(), QUIET), nlpsol("s", "alm", hs071())
    reference(**DATA), solver(**DATA)
    assert reference.stats().keys() <= solver.stats().keys()


def test_bad_inputs_raise_what_casadi_raises():
    with pytest.raises(RuntimeError, match="admit no value"):
        nlpsol("s", "alm", hs071())(**DATA | {"lbx": 6})
