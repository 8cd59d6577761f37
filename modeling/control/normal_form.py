"""An optimal control problem in normal form: one stage, repeated, and a terminal stage.

The state is x, then the last input where rates matter, and then the final time if that is free.
A stage's parameters are p, then its time step if those differ, and last a flag. That is zero in
stage 0, whose state is given and so has no limits.
"""

import contextlib
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from alm._typing import Vector
from alm.modeling.control.description import Description

STATE_LIMITS = ("state_bounds", "state_constraint")


class Stage:
    """Expressions in z = (state, u), the parameters p, and the unknowns of an implicit step.

    Attributes
    ----------
    cost
        Without that of the soft limits.
    equations
        They vanish at the right `hidden` unknowns.
    limited
        What each limit bounds.
    """

    def __init__(self, form: "NormalForm", terminal: bool) -> None:
        ocp, nx, symbol = form.ocp, form.ocp.n_states, form.symbol
        self.z = symbol.sym("z", form.nx if terminal else form.nz)
        self.p = symbol.sym("p", form.n_parameters)
        self.hidden = symbol.sym("hidden", 0 if terminal else form.n_hidden)
        x, before, time, u = ca.vertsplit(self.z, [0, nx, form.given, form.nx, self.z.numel()])
        p = ca.vec(self.p[: ocp.n_parameters])
        self.limited = {"state_bounds": x, "state_constraint": ocp.call("state_constraint", p, x)}
        self.successor = self.equations = self.algebraic = symbol(0, 1)
        if terminal:
            cost = ocp.call("terminal_cost", p, x)
            cost += ocp.final_time_cost * time if ocp.has_free_time else 0
            self.limited["terminal_constraint"] = ocp.call("terminal_constraint", p, x)
        else:
            h = self.p[ocp.n_parameters] if form.steps_differ else ocp.time_steps[0]
            h = h / ocp.time_steps.sum() * time if ocp.has_free_time else h
            hidden = self.hidden
            if form.n_hidden < ocp.n_hidden:
                hidden = ocp.solve_hidden(x, u, p, h, ca.DM.zeros(ocp.n_hidden))
            move, z = ocp.advance(x, u, p, h, hidden), ocp.algebraic_state(hidden)
            self.successor = ca.vertcat(move.successor, *[u] * form.has_rates, time)
            self.equations, self.algebraic = move.equations, z
            cost = ocp.call("stage_cost", p, x, u, z=z) + move.integral
            self.limited["mixed_constraint"] = ocp.call("mixed_constraint", p, x, u, z=z)
            if form.has_rates:
                cost += ocp.call("rate_cost", p, u - before)
                self.limited["rate_bounds"] = u - before
        self.limited = {name: v for name, v in self.limited.items() if name in ocp.limits}
        self.cost = ca.densify(symbol(cost))


class NormalForm:
    """An `explicit` one leaves the equations of an implicit step to CasADi, and has no unknowns.

    So many `spare` parameters come before the flag. Only the description is pickled.
    """

    def __init__(self, ocp: Description, explicit: bool = False, spare: int = 0) -> None:
        self.ocp, self.horizon, self._recipe = ocp, int(ocp.horizon), (ocp, explicit, spare)
        self.has_rates = ocp.rate_cost is not None or ocp.rate_bounds is not None
        self.given = ocp.n_states + ocp.n_inputs * self.has_rates
        self.nx, self.nu = self.given + ocp.has_free_time, ocp.n_inputs
        self.nz, self.n_hidden = self.nx + self.nu, 0 if explicit else ocp.n_hidden
        self.steps_differ = bool(np.ptp(ocp.time_steps))
        self.n_parameters = ocp.n_parameters + self.steps_differ + spare + 1
        self.symbol = ca.MX if self.n_hidden < ocp.n_hidden else _symbol_type(ocp)
        self.running, self.terminal = Stage(self, False), Stage(self, True)

    def parameter_table(self, given: Vector | None) -> Vector:
        """The parameters of all stages, from the user's own."""
        table, own = np.zeros((self.horizon + 1, self.n_parameters)), self.ocp.n_parameters
        table[:, :own], table[1:, -1] = 0.0 if given is None else given, 1.0
        if self.steps_differ:
            table[:-1, own] = self.ocp.time_steps
        return table

    def guess(self, table: Vector) -> Vector:
        """A `guess_table` with the columns of z."""
        nx, z = self.ocp.n_states, np.full((self.horizon + 1, self.nz), np.nan)
        z[:, :nx], z[:, self.nx :] = table[:, :nx], table[:, nx + 1 :]
        z[:, self.given : self.nx] = table[:, nx : nx + 1]
        return z

    @property
    def shifted_stages(self) -> int:
        """The leading stages that last alike, and so take over each other's solutions in time."""
        steps = self.ocp.time_steps
        return 1 if self.ocp.has_free_time else int(np.argmin(np.r_[steps == steps[0], False]))

    def evaluate(self, z: Vector, hidden: Vector, parameters: Vector | None) -> dict[str, Vector]:
        """What each limit bounds and the "algebraic" states, with a row for each of its stages."""
        p, (running, terminal) = self.parameter_table(parameters), self._reports
        parts = running(z=z[:-1].T, hidden=hidden.T, p=p[:-1].T)
        found = {name: value.full().T for name, value in parts.items()}
        for name, value in terminal(z=z[-1, : self.nx], p=p[-1]).items():
            if name != "algebraic":
                earlier = found[name][1:] if name in found else np.zeros((0, value.numel()))
                found[name] = np.vstack([earlier, value.full().T])
        return found

    @cached_property
    def _reports(self) -> list[Any]:
        reports = []
        for stage, count in ((self.running, self.horizon), (self.terminal, 1)):
            results = {"algebraic": stage.algebraic, **stage.limited}
            parts = [stage.z, stage.hidden, stage.p], [*results.values()], ["z", "hidden", "p"]
            reports.append(ca.Function("report", *parts, [*results]).map(count))
        return reports

    def __reduce__(self) -> tuple[Any, ...]:
        return NormalForm, self._recipe


def _symbol_type(ocp: Description) -> Any:
    """SX, unless a function holds something that has no scalar form, such as an integrator."""
    functions = [function for function, arguments in ocp.functions().values() if arguments]
    with contextlib.suppress(RuntimeError):
        scalar = [f if f.is_a("SXFunction") else f.expand() for f in functions]
        if not any(function.find_functions() for function in scalar):
            return ca.SX
    return ca.MX
