"""The fields of an `OptimalControlProblem`, checked and in the form that transcriptions read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from alm._typing import BoundsLike, Box, Vector
from alm._validation import as_vector, require_number, unknown_name
from alm.modeling.control.dynamics import Dynamics
from alm.modeling.control.limit import Follower, Limit
from alm.modeling.control.tables import as_pair, box_table, finite_table
from alm.prox.base import Regularizer

COSTS = ("stage_cost", "integral_cost", "terminal_cost", "rate_cost")
CONSTRAINTS = ("state_constraint", "mixed_constraint", "terminal_constraint")
MAY_BE_SOFT = ("state_bounds", "rate_bounds", *CONSTRAINTS)
# For each limit, the argument that holds its bounds.
BOUNDS = {
    name: f"{name}_bounds" if name in CONSTRAINTS else name
    for name in ("input_bounds", *MAY_BE_SOFT, "final_time_bounds")
}
SIDES = ("lower", "upper")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Description(Dynamics):
    ARGUMENTS: ClassVar[dict[str, tuple[str, ...]]] = Dynamics.ARGUMENTS | {
        "stage_cost": ("x", "u"),
        "integral_cost": ("x", "u"),
        "terminal_cost": ("x",),
        "rate_cost": ("du",),
        "state_constraint": ("x",),
        "mixed_constraint": ("x", "u"),
        "terminal_constraint": ("x",),
    }

    stage_cost: Any = None
    integral_cost: Any = None
    terminal_cost: Any = None
    input_bounds: BoundsLike | None = None
    state_bounds: BoundsLike | None = None
    state_constraint: Any = None
    state_constraint_bounds: BoundsLike | None = None
    mixed_constraint: Any = None
    mixed_constraint_bounds: BoundsLike | None = None
    terminal_constraint: Any = None
    terminal_constraint_bounds: BoundsLike | None = None
    rate_cost: Any = None
    rate_bounds: BoundsLike | None = None
    final_time_bounds: BoundsLike | None = None
    final_time_cost: float = 0.0
    soft: Mapping[str, ArrayLike] | None = None
    soft_l1: Mapping[str, ArrayLike] | None = None
    regularizer: Regularizer | None = None
    input_guess: ArrayLike | None = None
    state_guess: ArrayLike | None = None

    limits: dict[str, Limit] = field(init=False)
    default_parameters: Vector | None = field(init=False)
    default_boxes: dict[str, Box] = field(init=False)  # of the limits, at the default parameters
    guess: Vector = field(init=False)  # as `guess_table` makes it
    first_input: Vector = field(init=False)  # the one before the first step

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.n_inputs:
            raise ValueError("dynamics must have at least one state and one input")
        for name in COSTS:
            self._require_length(name, 1)
        self._check_time()
        known = self.parameters is not None
        table = self.parameter_table(self.parameters) if known else None
        self._keep(limits=self._collect_limits(), default_parameters=table)
        boxes = {name: limit.box for name, limit in self.limits.items()}
        if table is not None:
            boxes |= {name: follow(table) for name, follow in self.followers().items()}
        inputs = 0.0 if self.input_guess is None else self.input_guess
        guess = self.guess_table(self.state_guess, inputs, self.time_steps.sum())
        lower, upper = boxes["input_bounds"]
        first = np.clip(guess[0, -self.n_inputs :], lower[0], upper[0])
        self._keep(default_boxes=boxes, guess=guess, first_input=first)
        if self.regularizer is not None and not isinstance(self.regularizer, Regularizer):
            raise TypeError(f"regularizer must come from alm.prox, not be {self.regularizer!r:.60}")
        self.check_boxes(boxes)

    @property
    def has_free_time(self) -> bool:
        return self.final_time_bounds is not None

    def _check_time(self) -> None:
        require_number("final_time_cost", self.final_time_cost, -np.inf)
        if self.final_time_cost and not self.has_free_time:
            raise ValueError("final_time_cost needs final_time_bounds")
        for name in ("integral_cost", "final_time_bounds"):
            if getattr(self, name) is not None and self.integrator == "discrete":
                raise ValueError(f"{name} needs an integrator and a time_step")

    def functions(self) -> dict[str, tuple[Any, tuple[str, ...]]]:
        found = super().functions()
        for argument in BOUNDS.values():
            for word, side in zip(SIDES, as_pair(argument, getattr(self, argument)), strict=True):
                if isinstance(side, ca.Function):
                    found[f"the {word} side of {argument}"] = side, ()
        return found

    def _collect_limits(self) -> dict[str, Limit]:
        for name in CONSTRAINTS:
            if (getattr(self, name) is None) != (getattr(self, BOUNDS[name]) is None):
                raise ValueError(f"{name} and {name}_bounds go together")
        names = [n for n in BOUNDS if getattr(self, n) is not None or n == "input_bounds"]
        for argument in ("soft", "soft_l1"):
            soft = {} if getattr(self, argument) is None else getattr(self, argument)
            if not isinstance(soft, Mapping):
                raise TypeError(f"{argument} must map names to weights, not be {soft!r:.60}")
            for name in soft:
                if name not in MAY_BE_SOFT:
                    raise unknown_name("soft constraint", name, MAY_BE_SOFT)
                if name not in names:
                    raise ValueError(f"{argument} names {name}, which the problem does not have")
        return {name: self._limit(name) for name in names}

    def _limit(self, name: str) -> Limit:
        last, argument = int(self.horizon), BOUNDS[name]
        stages = {
            "state_bounds": range(1, last + 1),
            "state_constraint": range(1, last + 1),
            "terminal_constraint": range(last, last + 1),
            "final_time_bounds": range(1),
        }.get(name, range(last))
        size = {"state_bounds": self.n_states, "final_time_bounds": 1}.get(name, self.n_inputs)
        if name in CONSTRAINTS:
            size = getattr(self, name).numel_out(0)
        pair = getattr(self, argument)
        sides = as_pair(argument, pair)
        lower, upper = (side if isinstance(side, ca.Function) else None for side in sides)
        for word, function in zip(SIDES, (lower, upper), strict=True):
            if function is None:
                continue
            if function.n_in() != 1 or function.numel_out(0) not in (1, size):
                raise ValueError(f"the {word} side of {argument} must map p to {size} values")
            pair = tuple(None if isinstance(side, ca.Function) else side for side in sides)
        box = box_table(argument, pair, stages, size)
        return Limit(argument, stages, box, (lower, upper), *self._weights(name, size))

    def _weights(self, name: str, size: int) -> tuple[Vector, Vector]:
        weights, is_soft = [], False
        for argument, given in (("soft_l1", self.soft_l1 or {}), ("soft", self.soft or {})):
            weights.append(as_vector(f"{argument}[{name!r}]", given.get(name, 0.0), size))
            is_soft |= name in given
            if not (weights[-1] >= 0).all():
                raise ValueError(f"{argument}[{name!r}] must not be negative or NaN")
        is_hard = np.isinf(weights).any(axis=0) | (not is_soft)
        return np.where(is_hard, np.inf, weights[0]), np.where(is_hard, 0.0, weights[1])

    def followers(self) -> dict[str, Follower]:
        following = {name: limit for name, limit in self.limits.items() if limit.follows_parameters}
        return {name: Follower(limit, self.n_parameters) for name, limit in following.items()}

    def check_boxes(self, boxes: Mapping[str, Box]) -> None:
        """What the bounds of some limits must meet, beyond admitting a value."""
        if self.regularizer is not None and "input_bounds" in boxes:
            for lower, upper in zip(*boxes["input_bounds"], strict=True):
                self.regularizer.check((lower, upper))
        if "final_time_bounds" in boxes:
            is_known = self.limits["final_time_bounds"].functions[0] is None
            shortest = boxes["final_time_bounds"][0].item()
            if shortest < 0 and (is_known or shortest > -np.inf):
                raise ValueError("final_time_bounds needs a lower bound that is not negative")

    def parameter_table(self, values: Any) -> Vector:
        """A row of parameters for each stage. A number stands only for a single parameter."""
        stages, size = range(self.horizon + 1), self.n_parameters
        if size != 1 and (np.isscalar(values) or getattr(values, "shape", None) == ()):
            raise ValueError(f"parameters has shape (), expected {(size,)}")
        return finite_table("parameters", values, stages, size)

    def guess_table(self, states: Any, inputs: Any, final_time: Any) -> Vector:
        """A row (x, final time, u) for each stage, with NaN for what is not guessed."""
        nx, stages = self.n_states, range(self.horizon + 1)
        table = np.full((len(stages), nx + 1 + self.n_inputs), np.nan)
        if states is not None:
            table[:, :nx] = finite_table("state_guess", states, stages, nx)
        if final_time is not None:
            require_number("final_time_guess", final_time)
            table[:, nx] = final_time
        if inputs is not None:
            table[:-1, nx + 1 :] = finite_table("input_guess", inputs, stages[:-1], self.n_inputs)
        return table

    def __repr__(self) -> str:
        return (
            f"<OptimalControlProblem with {self.n_states} states and {self.n_inputs} inputs "
            f"over {self.horizon} stages>"
        )
