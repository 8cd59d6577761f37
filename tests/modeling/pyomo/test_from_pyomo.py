import gc
import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo import dae, gdp, mpec
from pyomo.core.expr import Expr_if
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pytest import approx

import alm
from alm.modeling import from_pyomo
from tests.pyomo_models import HS071_F, HS071_X, evaluate, hs071, scalar

INTRINSICS = "sin cos tan asin acos atan sinh cosh tanh asinh atanh exp log log10 sqrt ceil floor"
EXPRESSIONS = {
    **{
        name: lambda m, f=name: getattr(pyo, f)(m.x) * getattr(pyo, f)(m.p)
        for name in INTRINSICS.split()
    },
    "acosh": lambda m: pyo.acosh(m.y) + pyo.acosh(1 + m.p),
    "abs": lambda m: abs(m.x - m.y) * abs(-m.p),
    "negation": lambda m: -(m.x * m.y) - (-m.p) * m.x - (m.x + m.y),
    "power": lambda m: m.x**m.y + 2**m.x + m.y**-1.5 + m.x**2 + m.p**m.p * m.x**m.p,
    "division": lambda m: m.x / m.y + (m.x + 1) / 4 + 3 / m.x + m.y / (1 / m.p + m.p),
    "linear": lambda m: 3 * (m.x - 2 * (m.y + 1)) + m.x * 2 + m.p * m.y + (m.x + m.y) * 0.5 + 7,
    "numpy": lambda m: np.float32(0.5) * m.x + (m.y + m.x) * np.int64(3) + np.float64(2) * m.y**2,
    "min": lambda m: MinExpression((m.x, m.y, 3)) + 2 * MaxExpression((m.x, m.y, m.p)),
    "if": lambda m: Expr_if(m.x <= m.y, m.x**2, m.y) + Expr_if(m.x == m.y, m.x, m.y**3),
    "strict": lambda m: Expr_if(m.p < 0.7, m.x, m.y) + Expr_if(m.p <= 0.7, m.x**2, m.y),
    "ranged": lambda m: (
        Expr_if(pyo.inequality(0, m.x, m.p), m.x, 5)
        + Expr_if(pyo.inequality(0, m.y, 1, strict=True), m.y, 5)
    ),
    "named": lambda m: m.e * m.e + m.e,
    "fixed": lambda m: m.fixed * m.x + m.fixed**2 + m.fixed,
}


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_values_and_slopes_are_pyomos(name):
    m = pyo.ConcreteModel()
    m.x, m.y, m.fixed = pyo.Var(initialize=0.4), pyo.Var(initialize=1.7), pyo.Var()
    m.fixed.fix(3)
    m.p = pyo.Param(initialize=0.7, mutable=True)
    m.e = pyo.Expression(expr=m.x + 2 * m.y)
    m.cost = pyo.Objective(expr=EXPRESSIONS[name](m) + m.x + m.y)
    m.row = pyo.Constraint(expr=m.cost.expr <= 100)
    f, g, gradient = evaluate(from_pyomo(m), [0.4, 1.7])
    value = pyo.value(m.cost)
    assert [f, *g] == approx([value, value], rel=1e-13)
    for variable, slope in zip((m.x, m.y), gradient, strict=True):
        variable.value += 1e-7
        assert slope == approx((pyo.value(m.cost) - value) / 1e-7, abs=1e-4)
        variable.value -= 1e-7


def test_a_skipped_branch_may_be_undefined():
    m = scalar(lambda x: Expr_if(x >= 1, pyo.sqrt(x - 1) + pyo.log(x - 1), (x + 2) ** 2))
    assert alm.solve(from_pyomo(m)).x == approx([-2])


@pytest.mark.parametrize(
    "choice",
    [
        lambda x: Expr_if(pyo.sqrt(x) >= 1, 1, 0),
        lambda x: Expr_if(pyo.inequality(1, pyo.sqrt(x), 9), 1, 0),
        lambda x: MaxExpression((pyo.sqrt(x), 1)),
    ],
)
def test_no_solution_is_found_where_a_choice_is_undefined(choice):
    result = alm.solve(from_pyomo(scalar(lambda x: (x + 1) ** 2 + choice(x), start=3)), max_iter=20)
    assert result.x >= 0


@pytest.mark.parametrize("mutable", [False, True])
@pytest.mark.parametrize("points", [4, 300])
def test_a_power_law_fits_data_that_start_at_zero(mutable, points):
    m = pyo.ConcreteModel()
    m.t = pyo.Param(range(points), initialize=lambda m, i: 3 * i / points, mutable=mutable)
    m.a, m.b = pyo.Var(initialize=1), pyo.Var(initialize=1, bounds=(0.1, 5))
    errors = [m.a * m.t[i] ** m.b - 2 * pyo.value(m.t[i]) ** 1.5 for i in m.t]
    m.cost = pyo.Objective(expr=sum(error**2 for error in errors))
    result = alm.solve(from_pyomo(m))
    assert result.success and result.x == approx([2, 1.5])


@pytest.mark.parametrize(("exponent", "expected"), [(2, 0), (0, 1), (-1, math.inf)])
@pytest.mark.parametrize("mutable", [False, True])
def test_powers_of_zero(exponent, expected, mutable):
    m = scalar(lambda x: x)
    m.zero = pyo.Param(initialize=0, mutable=mutable)
    m.cost.expr = m.zero**m.x
    assert evaluate(from_pyomo(m), exponent)[0] == expected


def test_freeing_a_variable_that_is_a_bound_outdates_the_conversion():
    m = scalar(lambda x: x**2)
    m.least = pyo.Var()
    m.least.fix(1)
    m.span = pyo.Constraint(expr=(m.least, m.x, 9))
    problem = from_pyomo(m)
    assert problem.describes(m)
    m.least.unfix()
    assert not problem.describes(m)


def test_a_result_maps_back_in_the_order_of_declaration():
    m = hs071()
    m.unused = pyo.Var()
    problem = from_pyomo(m)
    result = alm.solve(problem)
    assert result.x == approx(HS071_X) and result.f == approx(HS071_F)
    assert [item.name for item in problem.variables] == ["x[0]", "x[1]", "x[2]", "x[3]"]
    assert problem.constraints == [m.product, m.sphere]
    problem.load(result)
    assert [m.x[i].value for i in m.x] == result.x.tolist() and m.unused.value is None
    assert gc.isenabled()


def test_p_moves_a_right_hand_side_and_a_fixed_variable():
    m = scalar(lambda x: x**2)
    m.least, m.shift = pyo.Param(initialize=1, mutable=True), pyo.Var()
    m.shift.fix(0)
    m.floor = pyo.Constraint(expr=m.x - m.shift >= m.least)
    problem = from_pyomo(m)
    p = [{"least": 3, "shift": 2}[item.name] for item in problem.parameters]
    assert alm.solve(problem, p=p).x == approx([5])


def test_blocks_and_deactivated_parts():
    m = scalar(lambda x: x**2, lambda x: x >= 1, lambda x: x >= 9)
    m.row[1].deactivate()
    m.on, m.off = pyo.Block(), pyo.Block()
    m.on.row, m.off.row = pyo.Constraint(expr=(2, m.x, 3)), pyo.Constraint(expr=m.x >= 8)
    m.off.cost = pyo.Objective(expr=m.x)
    m.off.deactivate()
    m.empty = mpec.Complementarity()
    m.alias = pyo.Reference(m.row[:])
    problem = from_pyomo(m)
    assert problem.m == 2 and alm.solve(problem).x == approx([2])


def test_a_pickled_problem_keeps_its_names_and_leaves_pyomo_behind():
    data = pickle.dumps(from_pyomo(scalar(lambda x: x**2, lambda x: x >= 1)))
    problem = pickle.loads(data)
    assert b"pyomo" not in data
    assert (problem.variable_names, problem.constraint_names) == (["x"], ["row[0]"])
    assert alm.solve(problem).x == approx([1])


def test_regularizer():
    problem = from_pyomo(scalar(lambda x: (x - 2) ** 2), regularizer=alm.prox.L1(1.0))
    assert alm.solve(problem).x == approx([1.5])


def test_a_sum_of_a_million_terms():
    m = scalar(lambda x: x)
    square = (m.x - 1) ** 2
    m.cost.expr = pyo.quicksum([square] * 1000 + [m.x] * 1_000_000)
    assert alm.solve(from_pyomo(m)).x == approx([-499])


def test_nesting_a_hundred_thousand_deep():
    def nested(x):
        for _ in range(100_000):
            x = pyo.sin(x)
        return (x - 0.001) ** 2

    result = alm.solve(from_pyomo(scalar(nested)))
    assert result.success and nested(result.x.item()) == approx(0, abs=1e-16)


@pytest.mark.parametrize("step", [lambda x: 0.5 * x + 0.5 * x, lambda x: x + 0.01 * pyo.sin(x)])
def test_shared_expressions_are_walked_once(step):
    def repeated(x):
        x = x + 0.5
        for _ in range(200):
            x = step(x)
        return x

    problem = from_pyomo(scalar(repeated))
    assert evaluate(problem, 0.0)[0] == approx(repeated(0.0))


def test_integers_are_relaxed_with_a_warning():
    m = scalar(lambda x: (x - 0.4) ** 2)
    m.x.domain = pyo.Binary
    with pytest.warns(UserWarning, match="integer variables are relaxed.*: x") as caught:
        problem = from_pyomo(m)
    assert caught[0].filename == __file__
    assert alm.solve(problem).x == approx([0.4]) and problem.bounds[1] == [1]


def special_ordered_set(m):
    m.y = pyo.Var([1, 2])
    m.bad = pyo.SOSConstraint(var=m.y, sos=1)


def derivative(m):
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.y = pyo.Var(m.t)
    m.bad = dae.DerivativeVar(m.y)


def valueless(m):
    m.bad = pyo.Param(mutable=True)
    m.cost.expr = m.bad * m.x


def cycle(m):
    m.bad = pyo.Expression(expr=m.x)
    m.bad.expr = pyo.sin(m.bad)
    m.cost.expr = m.bad


def crossed(m):
    m.top = pyo.Param(initialize=1, mutable=True)
    m.bad = pyo.Constraint(expr=(2, m.x, m.top))


def condition_for_a_file(m):
    m.bad = mpec.Complementarity(expr=(m.x >= 0, m.x >= 1))
    pyo.TransformationFactory("mpec.nl").apply_to(m)


def undefined_bound(m):
    m.zero = pyo.Param(initialize=0, mutable=True)
    m.bad = pyo.Constraint(expr=m.x <= 1 / m.zero)


def free_boolean(m):
    m.bad = pyo.BooleanVar()
    m.cost.expr = Expr_if(m.bad, m.x, 0)


def infinite_scale(m):
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.x] = math.inf


def adding(component):
    return lambda m: m.add_component("bad", component(m))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (special_ordered_set, "SOSConstraint bad is not supported"),
        (adding(lambda m: gdp.Disjunction(expr=[[m.x <= 0], [m.x >= 1]])), "Disjunct.* bad.*gdp"),
        (derivative, "derivative bad is not discretised"),
        (valueless, "bad has no value"),
        (undefined_bound, "1/zero has no value"),
        (free_boolean, "Boolean variable bad"),
        (cycle, "bad contains itself"),
        (condition_for_a_file, "bad.c: leave out the transformation mpec.nl"),
        (infinite_scale, "scaling_factor of x is inf"),
        (adding(lambda m: pyo.Objective(expr=m.x)), r"2 active objectives \(cost, bad\)"),
        (adding(lambda m: pyo.Constraint(expr=math.nan * m.x <= 1)), "bad: .* nan"),
        (adding(lambda m: pyo.Constraint(expr=m.x**math.nan <= 1)), "bad: nan is not a number"),
        (crossed, r"\(bad\).*admit no value"),
        (adding(lambda m: mpec.Complementarity(expr=(m.x >= 0, m.x))), "bad: .* two finite"),
        (lambda m: m.x.set_value(math.nan, skip_validation=True), r"\(x\) is nan"),
        (lambda m: m.x.fix(None), "x has no value"),
        (lambda m: setattr(m.x, "bounds", (1, 0)), r"\(x\).*admit no value"),
    ],
)
def test_refusals_name_the_component(spoil, message):
    m = scalar(lambda x: x**2)
    spoil(m)
    with pytest.raises(ValueError, match=message):
        from_pyomo(m)
    assert gc.isenabled()


def test_only_concrete_models_convert():
    with pytest.raises(ValueError, match="create_instance"):
        from_pyomo(pyo.AbstractModel())
    with pytest.raises(TypeError, match=r"not .*str"):
        from_pyomo("model.py")


def test_a_transformed_disjunction_converts():
    m = scalar(lambda x: (x - 0.4) ** 2, bounds=(0, 1))
    m.choice = gdp.Disjunction(expr=[[m.x <= 0.1], [m.x >= 0.9]])
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    with pytest.warns(UserWarning, match="2 integer"):
        assert alm.solve(from_pyomo(m)).x[0] == approx(0.4)


@pytest.mark.parametrize(
    ("condition", "target", "expected"),
    [
        (lambda m: (m.a >= 0, m.b >= 0), (2, 1), (2, 0)),
        (lambda m: (m.a >= 0, m.b >= 0), (1, 2), (0, 2)),
        (lambda m: (m.a <= 1, m.b >= m.a), (-3, -1), (-2, -2)),
        (lambda m: (pyo.inequality(0, m.a, 1), m.b), (3, -2), (1, -2)),
        (lambda m: (m.b, pyo.inequality(0, m.a, 1)), (-1, 2), (0, 2)),
        (lambda m: (m.b, pyo.inequality(0, m.a, 1)), (0.5, 0.1), (0.5, 0)),
        (lambda m: (m.b, m.a == 3), (1, 2), (3, 2)),
    ],
)
def test_complementarity(condition, target, expected):
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(initialize=target[0]), pyo.Var(initialize=target[1])
    m.cost = pyo.Objective(expr=(m.a - target[0]) ** 2 + (m.b - target[1]) ** 2)
    m.pair = mpec.Complementarity(expr=mpec.complements(*condition(m)))
    result = alm.solve(from_pyomo(m))
    assert result.success and result.x == approx(expected, abs=1e-6)


@pytest.mark.parametrize("value", [-1, 5])
def test_a_variable_fixed_outside_its_bounds_is_refused(value):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var()
    m.cost = pyo.Objective(expr=(m.y - m.x) ** 2)
    m.x.fix(4 + 1e-9)
    assert alm.solve(from_pyomo(m)).x == pytest.approx([4])
    m.x.fix(value, skip_validation=True)
    with pytest.raises(ValueError, match=f"x is fixed at {value}, outside its bounds"):
        from_pyomo(m)


def test_a_recurrence_is_walked_once_though_its_sums_share_their_terms():
    """Walked as a tree, the last expression would have 2^200 nodes."""

    def recurrence(x, sin):
        for _ in range(200):
            first = sin(x) + 1
            x = first * (first + 0.5) / 4 + sin(x) / 8
        return x

    m = scalar(lambda x: x)
    m.cost.expr = recurrence(m.x, pyo.sin)
    assert evaluate(from_pyomo(m), 0.3)[0] == approx(recurrence(0.3, math.sin))
