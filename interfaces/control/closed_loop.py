"""Simulate a controller in closed loop, and draw what happened."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from alm._typing import BoundsLike, Vector
from alm._validation import finite_vector, require_count
from alm.interfaces.control.mhe import MHE, Estimate
from alm.interfaces.control.mpc import MPC
from alm.interfaces.output.figures import add_legend, new_figure, saved
from alm.interfaces.output.files import FilePath
from alm.modeling.control.description import Description
from alm.result import Result, Status

MAX_LEGEND = 10  # curves; more have no colours of their own


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """What `simulate` returns.

    Attributes
    ----------
    time, states
        One entry more than there were steps. Discrete dynamics count time in steps.
    inputs, step_times, results
        For each step: the input, the seconds that the controller took, and its `alm.Result`.
    cost
        The sum of the stage costs, with the integrated one.
    estimates
        For each step, what the estimator gave, if there was one.
    real_time
        Whether each step solved just one QP, so that `MAX_ITER` is no failure.
    """

    time: Vector
    states: Vector
    inputs: Vector
    step_times: Vector
    results: tuple[Result, ...]
    cost: float
    estimates: tuple[Estimate, ...] = ()
    real_time: bool = False

    @property
    def failures(self) -> int:
        """The number of steps whose solve did not succeed."""
        return sum(self._failed())

    def _failed(self) -> list[bool]:
        planned = Status.MAX_ITER if self.real_time else None
        return [not result.success and result.status is not planned for result in self.results]

    def plot(
        self,
        path: FilePath | None = None,
        *,
        state_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
    ) -> Any:
        """Draw the states, the inputs and the time of each step. Returns the matplotlib figure."""
        figure = new_figure(path, (7.5, 7.5))
        states, inputs, times = figure.subplots(3, sharex=True)
        held = np.vstack([self.inputs, self.inputs[-1]])
        for axis, kind, letter, values, names, style in (
            (states, "state", "x", self.states, state_names, "default"),
            (inputs, "input", "u", held, input_names, "steps-post"),
        ):
            count = values.shape[1]
            names = [f"{letter}[{i}]" for i in range(count)] if names is None else names
            if len(names) != count:
                raise ValueError(f"{kind}_names has length {len(names)}, expected {count}")
            axis.plot(self.time, values, drawstyle=style)
            axis.set_ylabel(f"{kind}s")
            if count <= MAX_LEGEND:
                add_legend(axis, [str(name) for name in names], "center left")
                axis.get_legend().set_bbox_to_anchor((1, 0.5))
        if self.estimates:
            states.set_prop_cycle(None)
            states.plot(self.time[:-1], [estimate.x for estimate in self.estimates], ":")
            states.set_ylabel("states, and their estimates dotted")
        times.semilogy(self.time[:-1], 1e3 * self.step_times, ".-")
        if (failed := np.array(self._failed())).any():
            times.plot(self.time[:-1][failed], 1e3 * self.step_times[failed], "rx", label="failed")
            times.legend(loc="center left", bbox_to_anchor=(1, 0.5))
        times.set(xlabel="time", ylabel="solve / ms")
        return saved(figure, path)

    def __repr__(self) -> str:
        return (
            f"<Simulation of {len(self.results)} steps: cost {self.cost:.6g}, "
            f"{self.failures} failed, {1e3 * self.step_times.mean():.3g} ms a step>"
        )


def simulate(
    mpc: MPC,
    state: ArrayLike,
    steps: int,
    *,
    plant: Callable[[Vector, Vector], ArrayLike] | None = None,
    parameters: Callable[[int], ArrayLike] | None = None,
    bounds: Callable[[int], Mapping[str, BoundsLike]] | None = None,
    estimator: MHE | None = None,
    sensor: Callable[[Vector], ArrayLike | None] | None = None,
) -> Simulation:
    """Reset the controller, and run it from this state.

    Parameters
    ----------
    plant
        ``plant(x, u)`` returns the next state. By default that is the controller's own model.
    parameters
        ``parameters(k)`` returns those of step k, as `MPC.step` takes them.
    bounds
        ``bounds(k)`` returns those that change at step k, by their names in `MPC.step`.
    estimator, sensor
        The estimator is reset too. It is given ``sensor(x)``, and the controller its estimate.
        It runs before ``parameters(k)``, which may read ``estimator.parameters``.
    """
    if not isinstance(mpc, MPC):
        raise TypeError(f"mpc must be an MPC, not {type(mpc).__name__}")
    given = {"plant": plant, "parameters": parameters, "bounds": bounds, "sensor": sensor}
    for name, function in given.items():
        if function is not None and not callable(function):
            raise TypeError(f"{name} must be callable, not {type(function).__name__}")
    require_count("steps", steps, least=1)
    ocp = mpc.problem
    _check_estimator(ocp, estimator, sensor)
    model = _first_stage(ocp)

    states, inputs = np.zeros((steps + 1, ocp.n_states)), np.zeros((steps, ocp.n_inputs))
    states[0] = finite_vector("state", state, ocp.n_states)
    clock, step_times, results, estimates, cost = np.zeros(steps + 1), np.zeros(steps), [], [], 0.0
    mpc.reset()
    if estimator is not None:
        estimator.reset()
    for k in range(steps):
        if estimator is not None and sensor is not None:
            estimates.append(estimator.step(sensor(states[k].copy()), inputs[k - 1] if k else None))
        known = estimates[-1].x if estimates else states[k]
        values = None if parameters is None else parameters(k)
        changed: Mapping[str, Any] = {} if bounds is None else bounds(k)
        started = time.perf_counter()
        step = mpc.step(known, values, **changed)
        step_times[k], inputs[k] = time.perf_counter() - started, step.u
        results.append(step.result)
        p, h = [] if mpc.parameters is None else mpc.parameters[0], step.times[1]
        hidden = step._hidden[0] if step._hidden.size else 0
        successor, paid = model(states[k], step.u, p, h, hidden)
        clock[k + 1] = clock[k] + h if ocp.has_free_time else (k + 1) * h
        cost += float(paid) + ocp.final_time_cost * h
        if plant is not None:
            successor = plant(states[k].copy(), step.u)
        successor = np.asarray(successor).ravel()  # a scalar would be repeated for every state
        states[k + 1] = finite_vector(f"the state after step {k}", successor, ocp.n_states)
    return Simulation(
        clock, states, inputs, step_times, tuple(results), cost, tuple(estimates), mpc.real_time
    )


def _check_estimator(ocp: Description, estimator: MHE | None, sensor: object) -> None:
    if (estimator is None) != (sensor is None):
        raise ValueError("estimator and sensor go together")
    if estimator is None:
        return
    if not isinstance(estimator, MHE):
        raise TypeError(f"estimator must be an MHE, not {type(estimator).__name__}")
    its, ours = ((model.n_states, model.n_inputs) for model in (estimator.problem, ocp))
    if its != ours:
        raise ValueError(f"the estimator has {its} states and inputs, and the controller {ours}")


def _first_stage(ocp: Description) -> Any:
    """The next state and the cost, from x, u, p, the time step and a guess of implicit unknowns."""
    sizes = ocp.n_states, ocp.n_inputs, ocp.n_parameters, 1, ocp.n_hidden
    x, u, p, h, start = (ca.MX.sym("v", size) for size in sizes)
    hidden = ocp.solve_hidden(x, u, p, h, start)
    move = ocp.advance(x, u, p, h, hidden)
    cost = ocp.call("stage_cost", p, x, u, z=ocp.algebraic_state(hidden)) + move.integral
    return ca.Function("model", [x, u, p, h, start], [move.successor, ca.MX(cost)])
