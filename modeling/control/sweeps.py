"""The two sweeps of single shooting that must visit the stages in turn: roll-out and adjoint."""

from typing import Any

import casadi as ca

from alm.modeling.control.stages import Stages

# Divisions by a constant, or by the same number, become multiplications.
FLAGS = ("-O2", "-fno-math-errno", "-fno-semantic-interposition", "-freciprocal-math")


def roll_out(stages: Stages) -> Any:
    """(x₀, inputs, parameters) → (x₀, u₀, ..., x_N), cost, constraints."""
    stage, horizon = stages.running, stages.horizon
    x, u, p = (stage.symbol.sym("v", size) for size in (stages.nx, stages.nu, stages.n_parameters))
    cost, outputs = stage.values(z := ca.vertcat(x, u), p)
    successor, rows = ca.vertsplit(outputs, [0, stages.nx, stages.nx + stages.nc])
    step = ca.Function("step", [x, u, p], [successor, z, cost, rows])

    state, inputs = ca.MX.sym("x", stages.nx), ca.MX.sym("u", stages.nu, horizon)
    parameters = ca.MX.sym("p", stages.n_parameters, horizon + 1)
    states, zs, costs, rows = step.mapaccum(horizon)(state, inputs, parameters[:, :-1])
    last_cost, last_rows = stages.terminal.values(states[:, -1], parameters[:, -1])
    results = [ca.veccat(zs, states[:, -1]), ca.sum2(costs) + last_cost, ca.veccat(rows, last_rows)]
    return ca.Function("roll_out", [state, inputs, parameters], results)


def adjoint(stages: Stages) -> Any:
    """(x₀, u₀, ..., x_N), parameters, multipliers → the Lagrangian's gradient by the inputs."""
    stage, horizon, nx, nc = stages.running, stages.horizon, stages.nx, stages.nc
    costate, y = stage.symbol.sym("costate", nx), stage.symbol.sym("y", nc)
    gradient = stage.adjoint(stage.z, stage.p, ca.vertcat(costate, y))
    step = ca.Function("step", [costate, stage.z, stage.p, y], [gradient[:nx], gradient[nx:]])

    path, multipliers = ca.MX.sym("w", stages.variables), ca.MX.sym("y", stages.constraints)
    parameters = ca.MX.sym("p", (horizon + 1) * stages.n_parameters)
    backwards, last = [], []
    for vector, size in ((path, stages.nz), (parameters, stages.n_parameters), (multipliers, nc)):
        running, terminal = ca.vertsplit(vector, [0, horizon * size, vector.numel()])
        backwards.append(ca.reshape(running, size, horizon)[:, ::-1])
        last.append(terminal)
    gradients = step.mapaccum(horizon)(stages.terminal.adjoint(*last), *backwards)[1]
    return ca.Function("sweep_back", [path, parameters, multipliers], [gradients[:, ::-1]])
