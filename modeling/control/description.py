"""The fields of an `OptimalControlProblem`, checked and in the form that transcriptions read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from alm._typing import BoundsLike, Box, Vector
from alm._validation import (
    as_box,
    as_vector,
    finite_vector,
    require_count,
    require_number,
    unknown_name,
)
from alm.prox.base import Regularizer

INTEGRATORS = ("discrete", "euler", "rk4")
# The arguments of each function, before the optional parameters.
ARGUMENTS = {
    "dynamics": ("x", "u"),
    "stage_cost": ("x", "u"),
    "terminal_cost": ("x",),
    "rate_cost": ("du",),
    "state_constraint": ("x",),
    "mixed_constraint": ("x", "u"),
    "terminal_constraint": ("x",),
}
CONSTRAINTS = ("state_constraint", "mixed_constraint", "terminal_constraint")


@dataclass(frozen=True)
class Limit:
    """Bounds on an expression. A finite weight makes a component soft."""

    lower: Vector
    upper: Vector
    weight: Vector


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Description:
    horizon: int
    dynamics: Any
    stage_cost: Any = None
    terminal_cost: Any = None
    integrator: str = "discrete"
    time_step: float | None = None
    substeps: int = 1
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
    soft: Mapping[str, ArrayLike] | None = None
    regularizer: Regularizer | None = None
    parameters: ArrayLike | None = None
    input_guess: ArrayLike | None = None

    n_states: int = field(init=False)
    n_inputs: int = field(init=False)
    n_parameters: int = field(init=False)
    input_box: Box = field(init=False)
    guess: Vector = field(init=False)
    limits: dict[str, Limit] = field(init=False)
    default_parameters: Vector | None = field(init=False)

    def __post_init__(self) -> None:
        def keep(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        require_count("horizon", self.horizon, least=1)
        self._check_integrator()
        sizes = self._argument_sizes()
        nu = sizes["u"]
        keep("n_states", sizes["x"])
        keep("n_inputs", nu)
        keep("n_parameters", sizes.get("p", 0))
        keep("input_box", as_box("input_bounds", self.input_bounds, nu))
        guess = 0.0 if self.input_guess is None else self.input_guess
        keep("guess", np.clip(finite_vector("input_guess", guess, nu), *self.input_box))
        keep("limits", self._collect_limits())
        known = self.parameters is not None
        keep("default_parameters", self.parameter_table(self.parameters) if known else None)
        if self.regularizer is not None:
            if not isinstance(self.regularizer, Regularizer):
                raise TypeError(
                    f"regularizer must come from alm.prox, not be {self.regularizer!r:.60}"
                )
            self.regularizer.check(self.input_box)

    def missing_parameters(self) -> ValueError:
        takers = [
            f"{name}({', '.join(arguments)}, p)"
            for name, arguments in ARGUMENTS.items()
            if (function := getattr(self, name)) is not None and function.n_in() > len(arguments)
        ]
        message = f"there are {self.n_parameters} parameters in {', '.join(takers)}: give them."
        if "state_constraint(x, p)" in takers:
            message += " A constraint on x and u is a mixed_constraint."
        return ValueError(message)

    def _check_integrator(self) -> None:
        if self.integrator not in INTEGRATORS:
            raise unknown_name("integrator", self.integrator, INTEGRATORS)
        require_count("substeps", self.substeps, least=1)
        if self.time_step is not None:
            require_number("time_step", self.time_step)
        if (self.integrator == "discrete") != (self.time_step is None):
            raise ValueError('time_step and an integrator, "euler" or "rk4", go together')
        if self.integrator == "discrete" and self.substeps != 1:
            raise ValueError('substeps needs an integrator, "euler" or "rk4"')

    def _argument_sizes(self) -> dict[str, int]:
        """The lengths of x, u and p, on which all functions must agree."""
        sizes: dict[str, int] = {}
        for name, arguments in ARGUMENTS.items():
            if (function := getattr(self, name)) is None and name != "dynamics":
                continue
            if not isinstance(function, ca.Function):
                raise TypeError(f"{name} must be a casadi.Function, not {type(function).__name__}")
            if function.n_out() != 1 or function.n_in() - len(arguments) not in (0, 1):
                raise ValueError(
                    f"{name} must take ({', '.join(arguments)}), and optionally p, and have one "
                    f"output, but has {function.n_in()} inputs and {function.n_out()} outputs"
                )
            if function.has_free():
                raise ValueError(f"{name} depends on {function.get_free()}, which are no inputs")
            for i, argument in enumerate([*arguments, "p"][: function.n_in()]):
                size = function.numel_in(i)
                expected = sizes.setdefault(argument.removeprefix("d"), size)
                if size != expected or min(function.size_in(i)) > 1:
                    raise ValueError(
                        f"the argument {argument} of {name} has shape {function.size_in(i)}, "
                        f"expected a vector of length {expected}"
                    )
            length = function.numel_out(0)
            if name not in CONSTRAINTS and length != (sizes["x"] if name == "dynamics" else 1):
                wanted = f"{sizes['x']}, one for each state" if name == "dynamics" else "one"
                raise ValueError(f"{name} returns {length} values, expected {wanted}")
        if not sizes["x"] or not sizes["u"]:
            raise ValueError("dynamics must have at least one state and one input")
        return sizes

    def _collect_limits(self) -> dict[str, Limit]:
        boxes = {
            name: as_box(name, getattr(self, name), size)
            for name, size in (("state_bounds", self.n_states), ("rate_bounds", self.n_inputs))
            if getattr(self, name) is not None
        }
        for name in CONSTRAINTS:
            function, bounds = getattr(self, name), getattr(self, f"{name}_bounds")
            if (function is None) != (bounds is None):
                raise ValueError(f"{name} and {name}_bounds go together")
            if function is not None:
                boxes[name] = as_box(f"{name}_bounds", bounds, function.numel_out(0))
        soft = {} if self.soft is None else self.soft
        if not isinstance(soft, Mapping):
            raise TypeError(f"soft must map names to weights, not be {soft!r:.60}")
        for name in soft.keys() - boxes.keys():
            if name in (known := ("state_bounds", "rate_bounds", *CONSTRAINTS)):
                raise ValueError(f"soft names {name}, which the problem does not have")
            raise unknown_name("soft constraint", name, known)
        limits = {}
        for name, (lower, upper) in boxes.items():
            weight = as_vector(f"soft[{name!r}]", soft.get(name, np.inf), lower.size)
            if not (weight >= 0).all():
                raise ValueError(f"soft[{name!r}] must not be negative or NaN")
            limits[name] = Limit(lower, upper, weight)
        return limits

    def parameter_table(self, values: Any) -> Vector:
        """A row of parameters for each stage."""
        shape, given = (self.horizon + 1, self.n_parameters), np.asarray(values)
        flat = finite_vector("parameters", given.ravel())
        if flat.size == shape[1] and flat.size == max(given.shape, default=1):
            return np.tile(flat, (shape[0], 1))
        if given.shape == shape or (shape[1] == 1 and given.shape == shape[:1]):
            return flat.reshape(shape)
        raise ValueError(f"parameters has shape {given.shape}, expected {shape[1:]} or {shape}")

    def call(self, name: str, p: Any, *arguments: Any) -> Any:
        """One of the functions as a dense column. A missing cost is zero."""
        if (function := getattr(self, name)) is None:
            return 0
        return ca.densify(ca.vec(function(*[*arguments, p][: function.n_in()])))

    def successor(self, x: Any, u: Any, p: Any) -> Any:
        """The state one stage later."""
        if self.time_step is None:
            return self.call("dynamics", p, x, u)
        h = self.time_step / self.substeps
        for _ in range(self.substeps):
            k1 = self.call("dynamics", p, x, u)
            if self.integrator == "euler":
                x = x + h * k1
                continue
            k2 = self.call("dynamics", p, x + h / 2 * k1, u)
            k3 = self.call("dynamics", p, x + h / 2 * k2, u)
            k4 = self.call("dynamics", p, x + h * k3, u)
            x = x + h / 6 * (k1 + 2 * (k2 + k3) + k4)
        return x

    def __repr__(self) -> str:
        return (
            f"<OptimalControlProblem with {self.n_states} states and {self.n_inputs} inputs "
            f"over {self.horizon} stages>"
        )
