"""Simulate a controller in closed loop, and draw what happened."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from alm._typing import Vector
from alm._validation import finite_vector, require_count
from alm.interfaces.control.mpc import MPC
from alm.interfaces.output.figures import add_legend, new_figure, saved
from alm.interfaces.output.files import FilePath
from alm.result import Result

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
        The sum of the stage costs.
    """

    time: Vector
    states: Vector
    inputs: Vector
    step_times: Vector
    results: tuple[Result, ...]
    cost: float

    @property
    def failures(self) -> int:
        """The number of steps whose solve did not succeed."""
        return sum(not result.success for result in self.results)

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
        times.semilogy(self.time[:-1], 1e3 * self.step_times, ".-")
        if (failed := np.array([not result.success for result in self.results])).any():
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
) -> Simulation:
    """Reset the controller, and run it from this state.

    Parameters
    ----------
    plant
        ``plant(x, u)`` returns the next state. By default that is the controller's own model.
    parameters
        ``parameters(k)`` returns those of step k, as `MPC.step` takes them.
    """
    if not isinstance(mpc, MPC):
        raise TypeError(f"mpc must be an MPC, not {type(mpc).__name__}")
    for name, function in (("plant", plant), ("parameters", parameters)):
        if function is not None and not callable(function):
            raise TypeError(f"{name} must be callable, not {type(function).__name__}")
    require_count("steps", steps, least=1)
    ocp = mpc.problem
    x, u, p = (ca.MX.sym("v", size) for size in (ocp.n_states, ocp.n_inputs, ocp.n_parameters))
    model = ca.Function("model", [x, u, p], [ocp.successor(x, u, p)])
    stage_cost = ca.Function("cost", [x, u, p], [ca.MX(ocp.call("stage_cost", p, x, u))])

    states, inputs = np.zeros((steps + 1, ocp.n_states)), np.zeros((steps, ocp.n_inputs))
    states[0] = finite_vector("state", state, ocp.n_states)
    step_times, results, cost = np.zeros(steps), [], 0.0
    mpc.reset()
    for k in range(steps):
        given = None if parameters is None else parameters(k)
        started = time.perf_counter()
        step = mpc.step(states[k], given)
        step_times[k], inputs[k] = time.perf_counter() - started, step.u
        results.append(step.result)
        now = (states[k], step.u, [] if mpc.parameters is None else mpc.parameters[0])
        cost += float(stage_cost(*now))
        successor = model(*now) if plant is None else plant(states[k].copy(), step.u)
        successor = np.asarray(successor).ravel()  # a scalar would be repeated for every state
        states[k + 1] = finite_vector(f"the state after step {k}", successor, ocp.n_states)
    clock = np.arange(steps + 1.0) * (ocp.time_step or 1.0)
    return Simulation(clock, states, inputs, step_times, tuple(results), cost)
