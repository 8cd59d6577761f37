"""The forms in which Pyomo writes the sides of a complementarity condition."""

import pytest
from pyomo.core.expr import RangedExpression
from pyomo.environ import Var
from pyomo.mpec import Complementarity, complements

import alm
from alm.modeling import from_pyomo
from tests.pyomo_models import scalar


@pytest.mark.parametrize(("lower", "upper", "start"), [(1, None, 1.5), (None, -1, -1.5)])
def test_a_range_with_one_end_is_an_inequality(lower, upper, start):
    """y stays positive, so x must lie on its bound."""
    m = scalar(lambda x: (x - 2 * start) ** 2, start=start)
    m.y = Var(bounds=(1, 1), initialize=1)
    side = RangedExpression((lower, m.x, upper), (False, False))
    m.pair = Complementarity(expr=complements(side, m.y >= 0))
    result = alm.solve(from_pyomo(m))
    assert result.success and result.x == pytest.approx([lower or upper, 1], abs=1e-7)
