"""An optimal control problem in normal form: one stage, repeated, and a terminal stage.

Soft constraints are part of the cost. Where rates matter, the state ends with the last input.
The parameters end with a flag that is zero in stage 0, whose state is given and so has no limits.
"""

import contextlib
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from alm.modeling.control.description import ARGUMENTS, Description

STATE_LIMITS = ("state_bounds", "state_constraint")


class Stage:
    """Functions of z = (x, u), the parameters p and the multipliers y of the next state and rows.

    Attributes
    ----------
    labels
        For each row, the name of its limit and its component there.
    limited, own_cost
        What each limit bounds, and the cost without that of the soft limits.
    """

    def __init__(self, ocp: Description, terminal: bool, bounds_as_rows: bool) -> None:
        nx, nu, self.symbol = ocp.n_states, ocp.n_inputs, _symbol_type(ocp)
        has_rates = ocp.rate_cost is not None or ocp.rate_bounds is not None
        self.nx, self.nu = nx + nu * has_rates, 0 if terminal else nu
        self.z = self.symbol.sym("z", self.nx + self.nu)
        self.p = self.symbol.sym("p", ocp.n_parameters + 1)
        x, before, u = ca.vertsplit(self.z, [0, nx, self.nx, self.nx + self.nu])
        p, flag = ca.vertsplit(self.p, [0, ocp.n_parameters, ocp.n_parameters + 1])

        limited = {"state_bounds": x, "state_constraint": ocp.call("state_constraint", p, x)}
        if terminal:
            successor, cost = self.symbol(0, 1), ocp.call("terminal_cost", p, x)
            limited["terminal_constraint"] = ocp.call("terminal_constraint", p, x)
        else:
            successor, cost = ocp.successor(x, u, p), ocp.call("stage_cost", p, x, u)
            limited["mixed_constraint"] = ocp.call("mixed_constraint", p, x, u)
            if has_rates:
                successor = ca.vertcat(successor, u)
                cost += ocp.call("rate_cost", p, u - before)
                limited["rate_bounds"] = u - before

        self.limited, self.own_cost = limited, ca.densify(self.symbol(cost))
        rows = []
        self.labels: list[tuple[str, int]] = []
        for name in filter(ocp.limits.__contains__, limited):
            limit = ocp.limits[name]
            for i in np.flatnonzero(np.isfinite(limit.lower) | np.isfinite(limit.upper)).tolist():
                value, lower, upper = limited[name][i], limit.lower[i], limit.upper[i]
                if name == "state_constraint":
                    value = ca.if_else(flag, value, 0)
                if limit.weight[i] < np.inf:  # the Moreau envelope of the interval's indicator
                    envelope = limit.weight[i] / 2 * _violation(value, lower, upper) ** 2
                    cost += flag * envelope if name in STATE_LIMITS else envelope
                elif bounds_as_rows or name != "state_bounds":
                    rows.append(value)
                    self.labels.append((name, i))
        self.successor, self.rows = successor, ca.vertcat(self.symbol(0, 1), *rows)
        self.cost, self.outputs = ca.densify(self.symbol(cost)), ca.vertcat(successor, self.rows)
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
    """The two stages of a problem. Only the description is pickled."""

    def __init__(self, ocp: Description, bounds_as_rows: bool, compile: bool) -> None:
        self.compile = compile
        self.ocp, self.bounds_as_rows, self.horizon = ocp, bounds_as_rows, int(ocp.horizon)
        self.running = Stage(ocp, False, bounds_as_rows)
        self.terminal = Stage(ocp, True, bounds_as_rows)
        self.nx, self.nu, self.nc = self.running.nx, self.running.nu, len(self.running.labels)
        self.nz, self.n_parameters = self.nx + self.nu, ocp.n_parameters + 1
        self.variables = self.horizon * self.nz + self.nx
        self.constraints = self.horizon * self.nc + len(self.terminal.labels)
        self.shape = (self.horizon, self.nx, self.nu, self.nc)

    def __reduce__(self) -> tuple[Any, ...]:
        return Stages, (self.ocp, self.bounds_as_rows, self.compile)


def _symbol_type(ocp: Description) -> Any:
    """SX, unless a function holds something that has no scalar form, such as an integrator."""
    functions = [function for name in ARGUMENTS if (function := getattr(ocp, name)) is not None]
    with contextlib.suppress(RuntimeError):
        scalar = [f if f.is_a("SXFunction") else f.expand() for f in functions]
        if not any(function.find_functions() for function in scalar):
            return ca.SX
    return ca.MX


def _violation(value: Any, lower: float, upper: float) -> Any:
    """NaN fails both tests, so that an undefined value does not count as one within its bounds."""
    if lower == upper:
        return value - lower
    above = ca.if_else(value <= upper, 0, value - upper) if upper < np.inf else 0
    return above + (ca.if_else(value >= lower, 0, value - lower) if lower > -np.inf else 0)
