"""NAMA against fast AMA on the two linear MPC problems in section 4.7 of Stella, "Proximal
envelopes" (2017).

    python benchmarks/nama.py [--slow]

The AFTI-16 aircraft is the model of Kapasouris, Athans and Stein (1990) and of Bemporad, Casavola
and Mosca (1997), with their limits, in the discretisation and with the weights of the thesis.
"""

import argparse
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

import alm
from alm._typing import Vector
from alm.convex import AMA, NAMA, Composite, Quadratic

TOL = 1e-4  # the thesis's, here on the whole KKT error of the unscaled problem

AIRCRAFT_PHI = np.array(
    [
        [0.9993, -3.0083, -0.1131, -1.6081],
        [0.0, 0.9862, 0.0478, 0.0],
        [0.0, 2.0833, 1.0089, 0.0],
        [0.0, 0.0526, 0.0498, 1.0],
    ]
)
AIRCRAFT_GAMMA = np.array(
    [[-0.0804, -0.6347], [-0.0291, -0.0143], [-0.8679, -0.0917], [-0.0216, -0.0022]]
)


def thesis_methods(jacobi: bool) -> dict[str, alm.InnerSolver]:
    return {
        "fast AMA": AMA(fast=True, restart=False, grow_step=False, jacobi=jacobi),
        "NAMA": NAMA(alm.LBFGS(20), grow_step=False, jacobi=jacobi),
    }


DEFAULTS = {"fast AMA, defaults": AMA(fast=True), "NAMA, defaults": NAMA()}


def repeated(block: Any, count: int) -> Any:
    return scipy.sparse.kron(scipy.sparse.eye_array(count), block, format="csr")


class LinearMPC:
    """Problem (4.33) in the variables (u₀, x₁, …, u_N−1, x_N). `rows` is A."""

    def __init__(
        self, phi: Vector, gamma: Vector, horizon: int, weights: Vector, rows: Any, g: Any
    ) -> None:
        (nx, nu), self.phi, self.gamma, self.weights = gamma.shape, phi, gamma, weights
        self.horizon, self.nu = horizon, nu
        before = scipy.sparse.kron(
            scipy.sparse.eye_array(horizon, k=-1), np.hstack([np.zeros((nx, nu)), phi])
        )
        dynamics = repeated(np.hstack([-gamma, np.eye(nx)]), horizon) - before
        f = Quadratic(scipy.sparse.diags_array(weights), equalities=(dynamics, 0.0))
        self.problem = Composite(f, g, rows)

    def parameters(self, state: Vector, reference: Vector) -> Vector:
        """q, then e."""
        target = np.tile(np.r_[np.zeros(self.nu), reference], self.horizon)
        rest = np.zeros((self.horizon - 1) * state.size)
        return np.concatenate((-self.weights * target, self.phi @ state, rest))


def aircraft(horizon: int = 50) -> LinearMPC:
    """Inputs within ±25, and soft limits of ±0.5 and ±100 on the angles of attack and pitch."""
    weights = np.tile([1e-2, 1e-2, 1e-4, 1e2, 1e-3, 1e2], horizon)
    weights[-4:] *= 100
    index, limits = np.arange(4 * horizon).reshape(-1, 4), np.tile([0.5, 100.0], horizon)
    g = alm.prox.Blocks(
        [
            (index[:, :2].ravel(), alm.prox.Box(-25, 25)),
            (index[:, 2:].ravel(), alm.prox.BoxDistance(-limits, limits, 1e6)),
        ]
    )
    rows = repeated(np.eye(6)[[0, 1, 3, 5]], horizon)
    return LinearMPC(AIRCRAFT_PHI, AIRCRAFT_GAMMA, horizon, weights, rows, g)


def fly(
    method: alm.InnerSolver, warm: bool = False, tol: float = TOL, steps: int = 80
) -> list[alm.Result]:
    """The closed loop. The pitch is to be 10° for the first half of the time, and then 0°."""
    mpc, state, results = aircraft(), np.zeros(4), list[alm.Result]()
    solver = alm.Solver(mpc.problem, inner=method, tol=tol, max_iter=200_000)
    for step in range(steps):
        reference = np.array([0.0, 0.0, 0.0, 10.0 if step < steps / 2 else 0.0])
        last = results[-1] if warm and results else None
        results.append(solver.solve(mpc.parameters(state, reference), warm=last))
        state = mpc.phi @ state + mpc.gamma @ results[-1].x[:2]
    return results


class Masses(LinearMPC):
    """Unit masses and springs between two walls. Each input pulls two neighbours together."""

    def __init__(self, horizon: int, count: int = 16) -> None:
        nx, nu = 2 * count, count // 2
        flow = np.zeros((nx + nu, nx + nu))
        flow[:count, count:nx] = np.eye(count)
        flow[count:nx, :count] = np.eye(count, k=1) + np.eye(count, k=-1) - 2 * np.eye(count)
        flow[count:nx, nx:] = np.kron(np.eye(nu), [[1.0], [-1.0]])
        phi, gamma = np.hsplit(scipy.linalg.expm(0.5 * flow)[:nx], [nx])
        self.cost = scipy.linalg.solve_discrete_are(phi, gamma, np.eye(nx), np.eye(nu))
        gain = np.linalg.solve(np.eye(nu) + gamma.T @ self.cost @ gamma, gamma.T @ self.cost @ phi)
        # The largest ellipsoid xᵀPx ≤ radius² in which the LQR controller keeps every limit.
        limited, limits = np.vstack([gain, np.eye(nx)]), np.r_[[0.5] * nu, [4.0] * nx]
        reach = np.sqrt(np.diag(limited @ np.linalg.solve(self.cost, limited.T)))
        self.radius, self.root = float(np.min(limits / reach)), scipy.linalg.cholesky(self.cost)
        self.limits = np.tile(limits, horizon)
        boxed = self.limits.size - nx
        box = alm.prox.Box(-self.limits[:boxed], self.limits[:boxed])
        ball = alm.prox.Ball(self.radius)
        g = alm.prox.Blocks([(range(boxed), box), (range(boxed, boxed + nx), ball)])
        rows = scipy.sparse.block_diag([scipy.sparse.eye_array(boxed), self.root])
        super().__init__(phi, gamma, horizon, np.ones(self.limits.size), rows, g)

    def feasible_start(self, rng: np.random.Generator) -> Vector:
        """Run back from the ellipsoid's edge with saturated inputs that make the state grow."""
        while True:
            direction = rng.standard_normal(len(self.phi))
            state = np.linalg.solve(self.root, self.radius * direction / np.linalg.norm(direction))
            largest = 0.0
            for _ in range(self.horizon):
                largest = max(largest, np.abs(state).max())
                push = -np.sign(self.gamma.T @ state) if largest < 2.5 else 0.0
                u = 0.5 * np.clip(push + rng.standard_normal(self.nu), -1, 1)
                state = np.linalg.solve(self.phi, state - self.gamma @ u)
            if largest < 4:
                return state

    def terminal_size(self, result: alm.Result) -> float:
        """1 on the edge of the ellipsoid."""
        state = result.x[self.limits.size - len(self.phi) : self.limits.size]
        return float(np.sqrt(state @ self.cost @ state)) / self.radius


def settle(mpc: Masses, method: alm.InnerSolver, starts: int, tol: float = TOL) -> list[alm.Result]:
    rng, solver = np.random.default_rng(0), alm.Solver(mpc.problem, inner=method, tol=tol)
    states = [mpc.feasible_start(rng) for _ in range(starts)]
    return [solver.solve(mpc.parameters(state, 0 * state)) for state in states]


def show(name: str, results: list[alm.Result], note: str = "") -> None:
    counts = [result.stats.iterations for result in results]
    solves = np.mean([result.stats.gradient_evaluations for result in results])
    solves -= np.mean([result.stats.jacobian_evaluations for result in results])
    time = 1e3 * np.mean([result.stats.solve_time for result in results])
    solved = f"{sum(result.status is alm.Status.SOLVED for result in results)}/{len(results)}"
    print(
        f"{name:<36}{solved:>7}{np.mean(counts):>10.1f}{max(counts):>8}{solves:>10.1f}{time:>9.1f}"
        f"  {note}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slow", action="store_true", help="add fast AMA without scaling")
    parser.add_argument("--starts", type=int, default=10, help="for each horizon of the masses")
    arguments = parser.parse_args()
    print(f"{'AFTI-16':<36}{'solved':>7}{'mean it.':>10}{'max':>8}{'x-steps':>10}{'ms':>9}")
    for name, method in thesis_methods(jacobi=False).items():
        if name == "NAMA" or arguments.slow:
            show(f"{name}, no scaling", fly(method))
    methods = {**thesis_methods(jacobi=True), **DEFAULTS}
    for name, method in methods.items():
        show(name, fly(method))
    show("NAMA, defaults, warm", fly(NAMA(), warm=True))
    show("NAMA, defaults, tol=1e-8", fly(NAMA(), tol=1e-8))
    print("Oscillating masses")
    for horizon in (10, 20, 30, 40, 50):
        mpc = Masses(horizon)
        for name, method in thesis_methods(jacobi=True).items():
            results = settle(mpc, method, arguments.starts)
            sizes = np.array([mpc.terminal_size(result) for result in results])
            note = f"{np.sum(sizes > 0.999)} end on the ellipsoid, at most at {sizes.max():.4f}"
            show(f"N = {horizon}, {name}", results, note)


if __name__ == "__main__":
    main()
