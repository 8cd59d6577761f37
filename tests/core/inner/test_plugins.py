"""An inner solver and a direction written with the public interface alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import alm
from tests.problems import HS071_X, hs071, planted


class BarzilaiBorwein(alm.InnerSolver):
    def iterate(self, subproblem, x):
        gradient, new_gradient, new = (np.empty(subproblem.n) for _ in range(3))
        values = [subproblem.value_and_gradient(x, gradient) + subproblem.regularizer(x)]
        gamma = subproblem.step_size or 1e-3
        while gamma > 1e-20:
            h = subproblem.prox(x - gamma * gradient, gamma, new)
            value = subproblem.value_and_gradient(new, new_gradient) + h
            if not value <= max(values[-10:]) + 1e-12:
                gamma /= 4
                continue
            s, y = new - x, new_gradient - gradient
            yield alm.Step(new, value, np.abs(y - s / gamma).max())
            subproblem.step_size = gamma = s @ s / (s @ y) if s @ y > 0 else 2 * gamma
            x, gradient = new.copy(), new_gradient.copy()
            values.append(value)


class DenseBroyden(alm.Direction):
    updates = 0

    def start(self, subproblem):
        self.inverse = np.eye(subproblem.n)
        return self

    def apply(self, point, out):
        out[:] = self.inverse @ point.step
        return True

    def update(self, old, new):
        s, y = new.x - old.x, old.step - new.step
        if abs(denominator := s @ self.inverse @ y) > 1e-8 * (s @ s):
            self.inverse += np.outer(s - self.inverse @ y, s @ self.inverse) / denominator
            self.updates += 1

    def reset(self):
        self.inverse = np.eye(len(self.inverse))


class Useless(alm.Direction):
    def __init__(self, value):
        self.value = value

    def apply(self, point, out):
        out[:] = self.value
        return True


class Liar(alm.InnerSolver):
    def iterate(self, subproblem, x):
        while True:
            yield alm.Step(x, -1.0, 0.0)


def test_an_inner_solver_from_outside():
    case = planted(2)
    result = alm.solve(case.problem(), inner=BarzilaiBorwein())
    assert result.success and result.stats.inner == "BarzilaiBorwein"
    assert_allclose(result.x, case.x, atol=1e-6)


def test_a_direction_from_outside():
    direction = DenseBroyden()
    result = alm.solve(hs071(), inner=alm.PANOC(direction=direction))
    assert result.success and direction.updates > 5
    assert_allclose(result.x, HS071_X, atol=1e-6)


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e200, 1.0])
def test_a_useless_direction_does_no_harm(value):
    problem = alm.Problem(lambda x: x @ x + x[0] ** 2, [3.0, -2.0], bounds=(-5, 5))
    assert_allclose(alm.solve(problem, inner=alm.PANOC(Useless(value))).x, 0, atol=1e-7)


def test_an_inner_solver_cannot_claim_success():
    assert not alm.solve(hs071(), inner=Liar()).success
