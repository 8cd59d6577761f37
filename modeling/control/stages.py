"""The stages as the general solver sees them: hard limits are rows, and soft ones part of the cost.

The bounds of the soft limits are among the parameters, so that they can change.
"""

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from alm.modeling.control import normal_form
from alm.modeling.control.description import Description
from alm.modeling.control.normal_form import STATE_LIMITS, NormalForm


class Stage:
    """Functions of z = (x, u), the parameters p and the multipliers y of the next state and rows.

    Attributes
    ----------
    labels
        For each row, the name of its limit and its component there.
    """

    def __init__(self, stages: "Stages", stage: normal_form.Stage) -> None:
        self.symbol, self.nx, self.z, self.p = stages.form.symbol, stages.nx, stage.z, stage.p
        cost, flag, rows = stage.cost, stage.p[-1], []
        self.labels: list[tuple[str, int]] = []
        for name, values in stage.limited.items():
            limit = stages.ocp.limits[name]
            for i in np.flatnonzero(limit.is_bounded).tolist():
                value = ca.if_else(flag, values[i], 0) if name == "state_constraint" else values[i]
                if not limit.is_hard[i]:  # the Moreau envelope of the interval's indicator
                    place = stages.soft_bounds[name, i]
                    violation = _violation(value, stage.p[place], stage.p[place + 1])
                    envelope = limit.quadratic[i] / 2 * violation**2
                    cost += flag * envelope if name in STATE_LIMITS else envelope
                elif stages.bounds_as_rows or name != "state_bounds":
                    rows.append(value)
                    self.labels.append((name, i))
        self.successor, self.cost = stage.successor, cost
        self.outputs = ca.vertcat(self.successor, *rows)
        self.y = self.symbol.sym("y", self.outputs.numel())

    @cached_property
    def values(self) -> Any:
        return ca.Function("values", [self.z, self.p], [self.cost, self.outputs], {"cse": True})

    @cached_property
    def derivatives(self) -> Any:
        """The gradient, and the transposed Jacobian by z and the next state."""
        cost, outputs = self.values(self.z, self.p)
        link = -ca.DM.eye(outputs.numel())[:, : self.successor.numel()]
        jacobian = ca.horzcat(ca.jacobian(outputs, self.z), link)
        gradient = ca.densify(ca.gradient(cost, self.z))
        return ca.Function("derivatives", [self.z, self.p], [gradient, jacobian.T])

    @cached_property
    def hessian(self) -> Any:
        """The upper triangle by columns, which is the lower one by rows."""
        cost, outputs = self.values(self.z, self.p)
        hessian = ca.hessian(cost + ca.dot(self.y, outputs), self.z)[0]
        return ca.Function("hessian", [self.z, self.p, self.y], [ca.triu(hessian)])

    @cached_property
    def cost_hessian(self) -> Any:
        """The Gauss-Newton approximation: no curvature from the dynamics or the rows."""
        hessian = ca.triu(ca.hessian(self.cost, self.z)[0])
        return ca.Function("cost_hessian", [self.z, self.p], [hessian])

    @cached_property
    def adjoint(self) -> Any:
        """The gradient of cost + yᵀoutputs."""
        cost, outputs = self.values(self.z, self.p)
        gradient = ca.densify(ca.gradient(cost + ca.dot(self.y, outputs), self.z))
        return ca.Function("adjoint", [self.z, self.p, self.y], [gradient], {"cse": True})


class Stages:
    """The two stages of a problem. Only the description is pickled.

    Attributes
    ----------
    soft_bounds
        For each soft component, the parameter that is its lower bound. The upper one follows.
    """

    def __init__(self, ocp: Description, bounds_as_rows: bool, compile: bool) -> None:
        if (feature := beyond_general_solver(ocp)) is not None:
            raise ValueError(f"{feature} needs the stage-wise solver, which is the default of MPC")
        self.compile = compile
        self.ocp, self.bounds_as_rows, self.horizon = ocp, bounds_as_rows, int(ocp.horizon)
        soft = [
            (name, i)
            for name, limit in ocp.limits.items()
            for i in np.flatnonzero(limit.is_bounded & ~limit.is_hard).tolist()
        ]
        self.form = form = NormalForm(ocp, explicit=True, spare=2 * len(soft))
        self.nx, self.nu, self.nz, self.n_parameters = form.nx, form.nu, form.nz, form.n_parameters
        first = form.n_parameters - 1 - 2 * len(soft)
        self.soft_bounds = {label: first + 2 * n for n, label in enumerate(soft)}
        self.running, self.terminal = Stage(self, form.running), Stage(self, form.terminal)
        self.nc = len(self.running.labels)
        self.variables = self.horizon * self.nz + self.nx
        self.constraints = self.horizon * self.nc + len(self.terminal.labels)
        self.shape = (self.horizon, self.nx, self.nu, self.nc)

    def __reduce__(self) -> tuple[Any, ...]:
        return Stages, (self.ocp, self.bounds_as_rows, self.compile)


def beyond_general_solver(ocp: Description) -> str | None:
    """The argument that these stages cannot express, if there is one."""
    if any(limit.linear[~limit.is_hard].any() for limit in ocp.limits.values()):
        return "soft_l1"
    return "final_time_bounds" if ocp.has_free_time else None


def _violation(value: Any, lower: Any, upper: Any) -> Any:
    """NaN fails both tests, so that an undefined value does not count as one within its bounds."""
    below = ca.if_else(ca.logic_and(value >= lower, lower < upper), 0, value - lower)
    return ca.if_else(value <= upper, below, value - upper)
