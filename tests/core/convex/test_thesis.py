"""Small versions of the benchmarks that reproduce Stella, "Proximal envelopes"."""

import numpy as np
import pytest

import alm
from alm import Status
from alm.convex import AMA, NAMA, DouglasRachford
from benchmarks import douglas_rachford, minfbe, nama


def products(fit, target):
    return [fit.cost(minfbe.METHODS[name], target)[0] for name in ("MinFBE", "FISTA")]


@pytest.mark.parametrize("seed", range(2))
def test_minfbe_takes_at_most_half_the_products_of_fista_on_logistic_regression(seed):
    fit = minfbe.logistic(m=200, n=400, share=0.1, seed=seed)
    ours, theirs = products(fit, fit.gap_target())
    assert 2 * ours <= theirs < np.inf


@pytest.mark.parametrize(
    "build",
    [
        lambda: minfbe.lasso(40, 80),
        lambda: minfbe.group_lasso(30, 30, 20),
        lambda: minfbe.matrix_completion(12, 15, 1),
    ],
    ids=["lasso", "group lasso", "matrix completion"],
)
def test_minfbe_solves_the_other_problems(build):
    problem = build().problem
    ours, other = (alm.solve(problem, inner=inner, tol=1e-6) for inner in ("minfbe", "panoc"))
    assert ours.status is other.status is Status.SOLVED
    assert ours.f == pytest.approx(other.f, rel=1e-5)


def test_minfbe_restores_an_image_with_fewer_products_than_fista():
    fit = minfbe.image_restoration(16)
    ours, theirs = products(fit, fit.residual_target(gamma=0.5, reduction=1e-3))
    assert ours < theirs < np.inf


def test_nama_flies_the_aircraft_in_at_most_25_iterations_on_average():
    results = nama.fly(NAMA())
    assert all(result.status is Status.SOLVED for result in results)
    assert np.mean([result.stats.iterations for result in results]) <= 25
    inputs, states = np.hsplit(np.array([result.x[:6] for result in results]), [2])
    assert np.abs(inputs).max() == pytest.approx(25, abs=1e-4)
    assert np.abs(states[:, 1]).max() == pytest.approx(0.5, abs=1e-4)
    assert results[0].f == pytest.approx(-696213.73, rel=1e-6)  # IPOPT's, with hard limits
    np.testing.assert_array_equal(states[[39, 79], 3].round(), [10, 0])


def test_the_masses_end_on_their_ellipsoid():
    mpc = nama.Masses(horizon=10, count=4)
    ours, others = (nama.settle(mpc, inner, 3, tol=1e-8) for inner in (NAMA(), AMA(fast=True)))
    assert all(result.status is Status.SOLVED for result in ours + others)
    assert max(map(mpc.terminal_size, ours)) == pytest.approx(1, abs=1e-6)
    np.testing.assert_allclose([r.f for r in ours], [r.f for r in others], rtol=1e-6)


@pytest.mark.parametrize(
    "build",
    [lambda: douglas_rachford.box_qp(40), lambda: douglas_rachford.lasso(20, 60, 5)],
    ids=["box QP", "lasso"],
)
def test_fast_douglas_rachford_meets_the_bound_that_the_plain_form_breaks(build):
    instance = build()
    fast = instance.share_of_bound(DouglasRachford(fast=True, restart=False), 500)
    assert fast.size == 501 and fast.min() >= -1e-6 and fast.max() <= 1
    assert instance.share_of_bound(DouglasRachford(), 500).max() > 1
