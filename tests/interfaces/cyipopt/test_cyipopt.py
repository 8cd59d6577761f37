"""Scripts for cyipopt under `replace_ipopt`, with or without that package."""

import math
import sys

import numpy as np
import pytest
import scipy.optimize as so
import scipy.sparse

from alm.interfaces import replace_ipopt


@pytest.fixture
def cyipopt():
    with replace_ipopt():
        yield __import__("cyipopt")


class Projection:
    """Of (3, 4, −1) on the unit disc in x and y, with z ≥ 0: x is (0.6, 0.8, 0) and y is 4."""

    target = np.array([3.0, 4.0, -1.0])

    def objective(self, x):
        return np.sum((x - self.target) ** 2)

    def gradient(self, x):
        return 2 * (x - self.target)

    def constraints(self, x):
        return [x[0] ** 2 + x[1] ** 2]

    def jacobian(self, x):
        return [2 * x[0], 2 * x[1], 0]


class Dense(Projection):
    def hessian(self, x, y, weight):
        return (2 * weight * np.eye(3) + y[0] * np.diag([2, 2, 0]))[np.tril_indices(3)]


class Sparse(Projection):
    """An entry that is listed twice counts as their sum."""

    def jacobianstructure(self):
        return [0, 0, 0], [1, 0, 0]

    def jacobian(self, x):
        return [2 * x[1], x[0], x[0]]

    def hessianstructure(self):
        return [0, 1, 2, 0, 1], [0, 1, 2, 0, 1]

    def hessian(self, x, y, weight):
        return [2 * weight] * 3 + [2 * y[0]] * 2


def problem_of(cyipopt, functions):
    return cyipopt.Problem(3, 1, functions, lb=[-1e20, -1e20, 0], ub=[2e19] * 3, cu=[1])


@pytest.mark.parametrize("kind", [Projection, Dense, Sparse])
def test_problem(cyipopt, kind):
    problem = problem_of(cyipopt, kind())
    problem.add_option(b"nlp_scaling_method", b"user-scaling")
    problem.set_problem_scaling(2, [1, 1, 10])
    x, info = problem.solve([1, 1, 1])
    assert x == pytest.approx([0.6, 0.8, 0]) and info["status"] == 0
    assert (info["obj_val"], *info["g"], *info["mult_g"]) == pytest.approx((17, 1, 4))
    assert info["mult_x_L"] == pytest.approx([0, 0, 2]) and not info["mult_x_U"].any()
    problem.add_option("max_iter", 0)
    assert problem.solve(x, lagrange=info["mult_g"])[1]["status"] == 0
    assert problem.solve([1, 1, 1])[1]["status"] == -1


def test_a_subclass_watches_and_stops(cyipopt):
    class Watched(cyipopt.Problem, Dense):
        def intermediate(self, mode, count, f, primal, dual, mu, norm, delta, a, b, trials):
            seen.append((f, self.objective(self.get_current_iterate()["x"])))
            return count < 2

    seen = []
    problem = Watched(3, 1, cu=[1])
    assert problem.solve([1, 1, 1])[1]["status"] == 5
    assert len(seen) == 3 and all(given == pytest.approx(f) for given, f in seen)
    with pytest.raises(RuntimeError, match="only during intermediate"):
        problem.get_current_iterate()


def test_an_evaluation_error_shortens_the_step_and_others_reach_the_caller(cyipopt):
    class Logarithm:
        error = cyipopt.CyIpoptEvaluationError

        def objective(self, x):
            if x[0] <= 0:
                raise self.error
            return x[0] - math.log(x[0])

        def gradient(self, x):
            return 1 - 1 / x

        def hessian(self, x, y, weight):
            return weight / x**2

    assert cyipopt.Problem(1, 0, Logarithm()).solve([10])[0] == pytest.approx([1])
    with pytest.raises(KeyError):
        Logarithm.error = KeyError
        cyipopt.Problem(1, 0, Logarithm()).solve([-1])


@pytest.mark.parametrize(
    ("name", "method", "message"),
    [
        ("gradient", None, "needs the method gradient"),
        ("jacobian", lambda x: [1], "jacobian returned 1 entries, expected 3"),
        ("jacobianstructure", lambda: ([0], [3]), r"outside the shape \(1, 3\)"),
        ("hessianstructure", lambda: ([0], [1]), "above the diagonal"),
    ],
)
def test_mistakes_are_named(cyipopt, name, method, message):
    setattr(functions := Sparse(), name, method)
    with pytest.raises(ValueError, match=message):
        problem_of(cyipopt, functions).solve([1, 1, 1])


def test_a_misspelt_option(cyipopt):
    with pytest.raises(TypeError, match="did you mean 'max_iter'"):
        problem_of(cyipopt, Dense()).add_option("max_itr", 1)


@pytest.mark.parametrize("method", [None, "SLSQP"])
def test_minimize_ipopt(cyipopt, method):
    disc = {
        "type": "ineq",
        "fun": lambda x, radius: radius**2 - x @ x,
        "jac": lambda x, radius: -2 * x,
        "kwargs": {"radius": 1},
    }
    found = cyipopt.minimize_ipopt(
        lambda x, a, *, b: ((x[0] - a) ** 2 + (x[1] - b) ** 2, 2 * (x - [a, b])),
        [0.1, 0.1],
        args=(3,),
        kwargs={"b": 4},
        method=method,
        jac=True,
        bounds=[(0, None)] * 2,
        constraints=disc,
        tol=1e-10,
        options={"maxiter": 100, "disp": 0},
    )
    assert found.success and found.status == 0 and found.x == pytest.approx([0.6, 0.8])
    assert method or found.info["mult_g"] == pytest.approx([-4])


def test_constraints_with_paired_sparse_jacobians_and_hessians(cyipopt):
    calls = []
    disc = {
        "type": "ineq",
        "fun": lambda x: (1 - x @ x, scipy.sparse.coo_array([-2 * x])),
        "jac": True,
        "hess": lambda x, v: calls.append(v) or scipy.sparse.coo_array(-2 * v[0] * np.eye(2)),
    }
    found = cyipopt.minimize_ipopt(
        np.sum, [0, 0], jac=np.ones_like, hess=lambda x: np.zeros((2, 2)), constraints=[disc]
    )
    assert found.fun == pytest.approx(-math.sqrt(2)) and calls
    stopped = cyipopt.minimize_ipopt(so.rosen, [-1, 1], options={b"max_iter": 1})
    assert (stopped.success, stopped.status) == (False, -1)


def test_the_module_is_put_back():
    before = sys.modules.get("cyipopt")
    with replace_ipopt():
        ours = __import__("cyipopt").Problem
    assert getattr(sys.modules.get("cyipopt"), "Problem", None) is not ours
    assert before is None or sys.modules["cyipopt"] is before


@pytest.mark.parametrize("by_option", [True, False])
def test_a_negative_scaling_factor_maximises(cyipopt, by_option):
    class Negated(Dense):
        def objective(self, x):
            return -super().objective(x)

        def gradient(self, x):
            return -super().gradient(x)

        def hessian(self, x, y, weight):
            return super().hessian(x, y, -weight)

    problem = problem_of(cyipopt, Negated())
    if by_option:
        problem.add_option("obj_scaling_factor", -1.0)
    else:
        problem.add_option("nlp_scaling_method", "user-scaling")
        problem.set_problem_scaling(-2.0)
    x, info = problem.solve([1, 1, 1])
    assert x == pytest.approx([0.6, 0.8, 0])
    assert (info["obj_val"], *info["mult_g"], info["mult_x_L"][2]) == pytest.approx((-17, -4, -2))


@pytest.mark.parametrize("part", ["gradient", "jacobian"])
@pytest.mark.parametrize("in_file", [False, True])
def test_differences_replace_a_placeholder(cyipopt, part, in_file, tmp_path, recwarn):
    setattr(owner := Projection(), part, lambda x: np.zeros(3))
    problem = cyipopt.Problem(3, 1, owner, lb=[-9, -9, 0], cu=[1])
    option = f"{part}_approximation", "finite-difference-values"
    if in_file:
        (path := tmp_path / "my.opt").write_text(" ".join(option))
        option = "option_file_name", str(path)
    problem.add_option(*option)
    x, info = problem.solve([0.1, 0.1, 1])
    assert info["status"] == 0 and x == pytest.approx([0.6, 0.8, 0], abs=1e-6)
    assert not recwarn
