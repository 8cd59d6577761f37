"""Solving again after a change of the objective."""

import casadi as ca
import numpy as np
from numpy.testing import assert_allclose

import alm
from alm.modeling import from_casadi
from alm.outer.auto import LARGE


def tracking(size):
    """Follow a wave, whose phase is the parameter, with a bounded height and slope."""
    x, phase = ca.SX.sym("x", size), ca.SX.sym("phase")
    wave = 2 * ca.sin(np.linspace(0, 20, size) + phase)
    limits = {"bounds": (-1, 1), "constraint_bounds": (-25 / size, 25 / size)}
    return from_casadi(x, ca.sumsqr(x - wave), ca.diff(x), phase, p0=[0.0], **limits)


def warm_and_cold(solver, phase):
    first = solver.solve()
    warm, cold = (solver.solve([phase], warm=start) for start in (first, None))
    assert warm.success and cold.success
    assert_allclose(warm.x, cold.x, atol=1e-4)
    return warm.stats.iterations, cold.stats.iterations


def test_a_large_problem_follows_a_small_change_at_once():
    assert warm_and_cold(alm.Solver(tracking(LARGE)), 1e-4)[0] <= 2


def test_a_large_change_does_not_jam_the_barrier_against_the_old_bounds():
    warm, cold = warm_and_cold(alm.Solver(tracking(500), inner="interior"), 2.0)
    assert warm < 1.5 * cold
