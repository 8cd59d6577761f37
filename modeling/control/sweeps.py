"""The two sweeps of single shooting that must visit the stages in turn: roll-out and adjoint."""

from typing import Any

import casadi as ca

from alm.modeling import compiler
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


def compiled(function: Any) -> Any:
    generator = ca.CodeGenerator("sweep.c")
    try:
        generator.add(function)
        return compiler.load_library(
            generator.dump(), lambda path: ca.external(function.name(), str(path)), FLAGS
        )
    except (compiler.CompilerError, RuntimeError) as error:
        compiler.warn_uncompiled(error)
        return function
