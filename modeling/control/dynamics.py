"""The plant's model, which control and estimation share: its checked fields, and one step."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from alm._typing import Vector
from alm._validation import finite_vector, require_count, require_number, unknown_name
from alm.modeling.control.integrators import Move, euler, radau, rk4
from alm.modeling.control.tables import finite_table

INTEGRATORS = ("discrete", "euler", "rk4", "radau")
DEGREE, HIGHEST_DEGREE = 3, 5
NEWTON = {"abstol": 0.0, "abstolStep": 1e-13, "max_iter": 50, "error_on_fail": False}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Dynamics:
    # The arguments of each function, before the optional parameters. With algebraic states, z
    # follows u.
    ARGUMENTS: ClassVar[dict[str, tuple[str, ...]]] = {
        "dynamics": ("x", "u"),
        "algebraic": ("x", "u"),
    }

    horizon: int
    dynamics: Any
    integrator: str = "discrete"
    time_step: ArrayLike | None = None
    substeps: int = 1
    degree: int = DEGREE
    algebraic: Any = None
    algebraic_guess: ArrayLike | None = None
    parameters: ArrayLike | None = None

    n_states: int = field(init=False)
    n_inputs: int = field(init=False)
    n_algebraic: int = field(init=False)
    n_parameters: int = field(init=False)
    time_steps: Vector = field(init=False)  # of the stages; discrete dynamics count in steps
    algebraic_start: Vector = field(init=False)

    def __post_init__(self) -> None:
        require_count("horizon", self.horizon, least=1)
        self._check_integrator()
        sizes = self._argument_sizes()
        self._keep(n_states=sizes["x"], n_inputs=sizes["u"], time_steps=self._time_steps())
        self._keep(n_algebraic=sizes.get("z", 0), n_parameters=sizes.get("p", 0))
        if not self.n_states:
            raise ValueError("dynamics must have at least one state")
        self._require_length("dynamics", self.n_states, "state")
        self._require_length("algebraic", self.n_algebraic, "algebraic state")
        guess = 0.0 if self.algebraic_guess is None else self.algebraic_guess
        self._keep(algebraic_start=finite_vector("algebraic_guess", guess, self.n_algebraic))

    def _keep(self, **fields: object) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def _check_integrator(self) -> None:
        if self.integrator not in INTEGRATORS:
            raise unknown_name("integrator", self.integrator, INTEGRATORS)
        require_count("substeps", self.substeps, least=1)
        require_count("degree", self.degree, least=1)
        require_number("degree", self.degree, 1, HIGHEST_DEGREE, closed=True)
        if (self.integrator == "discrete") != (self.time_step is None):
            raise ValueError('time_step and an integrator, "euler", "rk4" or "radau", go together')
        if self.integrator == "discrete" and self.substeps != 1:
            raise ValueError('substeps needs an integrator, "euler", "rk4" or "radau"')
        if self.integrator != "radau" and (self.algebraic is not None or self.degree != DEGREE):
            name = "degree" if self.algebraic is None else "algebraic"
            raise ValueError(f'{name} needs integrator="radau"')
        if self.algebraic is None and self.algebraic_guess is not None:
            raise ValueError("algebraic_guess was given without algebraic")

    def _time_steps(self) -> Vector:
        step = 1.0 if self.time_step is None else self.time_step
        if np.isscalar(step):
            require_number("time_step", step)
        steps = finite_table("time_step", step, range(self.horizon), 1).ravel()
        for k in np.flatnonzero(steps <= 0):
            raise ValueError(f"time_step at stage {k} is {steps[k]}; it must be positive")
        return steps

    def functions(self) -> dict[str, tuple[Any, tuple[str, ...]]]:
        """Those that are given, each with its arguments before the optional parameters."""
        z = ("z",) * (self.algebraic is not None)
        return {
            name: (function, arguments + z * ("u" in arguments))
            for name, arguments in self.ARGUMENTS.items()
            if (function := getattr(self, name)) is not None or name == "dynamics"
        }

    def _argument_sizes(self) -> dict[str, int]:
        """The lengths of x, u, z and p, on which all functions must agree."""
        sizes: dict[str, int] = {}
        for name, (function, arguments) in self.functions().items():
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
        return sizes

    def _require_length(self, name: str, length: int, each: str | None = None) -> None:
        if (function := getattr(self, name)) is not None and function.numel_out(0) != length:
            wanted = f"{length}, one for each {each}" if each else "one"
            raise ValueError(f"{name} returns {function.numel_out(0)} values, expected {wanted}")

    def missing_parameters(self) -> ValueError:
        takers = [
            f"{name}({', '.join([*arguments, 'p'])})"
            for name, (function, arguments) in self.functions().items()
            if function.n_in() > len(arguments)
        ]
        message = f"there are {self.n_parameters} parameters in {', '.join(takers)}: give them."
        if "state_constraint(x, p)" in takers:
            message += " A constraint on x and u is a mixed_constraint."
        return ValueError(message)

    def call(self, name: str, p: Any, *arguments: Any, z: Any = None) -> Any:
        """One of the functions as a dense column. A missing cost is zero."""
        if (function := getattr(self, name, None)) is None:
            return 0
        given = [*arguments, *[z] * (z is not None and self.algebraic is not None), p]
        return ca.densify(ca.vec(function(*given[: function.n_in()])))

    @property
    def n_hidden(self) -> int:
        """The unknowns of an implicit step. Each is a change from its guess, and so starts at 0."""
        points = self.substeps * self.degree * (self.integrator == "radau")
        return self.n_algebraic + points * (self.n_states + self.n_algebraic)

    def algebraic_state(self, hidden: Any) -> Any:
        """At the start of the step."""
        return ca.vec(hidden[: self.n_algebraic]) + ca.DM(self.algebraic_start)

    def hidden_values(self, x: Any, hidden: Any) -> Any:
        """The states and algebraic states that the unknowns stand for, roughly."""
        start, points = ca.DM(self.algebraic_start), self.substeps * self.degree
        return hidden + ca.vertcat(start, *[ca.vertcat(x, start)] * points)

    def advance(self, x: Any, u: Any, p: Any, h: Any, hidden: Any) -> Move:
        """One stage of length h."""
        nx, na, none = self.n_states, self.n_algebraic, type(x)(0, 1)
        if self.integrator == "discrete":
            return Move(self.call("dynamics", p, x, u), 0, none)

        def rates(x: Any, z: Any) -> tuple[Any, Any, Any]:
            rate, cost = (self.call(name, p, x, u, z=z) for name in ("dynamics", "integral_cost"))
            return rate, cost, self.call("algebraic", p, x, u, z=z) if na else none

        integral, equations = 0, [rates(x, self.algebraic_state(hidden))[2] if na else none]
        for substep in range(self.substeps):
            if self.integrator == "radau":
                points = ca.reshape(hidden[na:], nx + na, -1)
                points = points[:, substep * self.degree : (substep + 1) * self.degree]
                z = points[nx:, :] + ca.repmat(ca.DM(self.algebraic_start), 1, self.degree)
                move = radau(rates, x, h / self.substeps, points[:nx, :], z)
            else:
                move = (euler if self.integrator == "euler" else rk4)(rates, x, h / self.substeps)
            x, integral = move.successor, integral + move.integral
            equations.append(move.equations)
        return Move(x, integral, ca.vertcat(*equations))

    def solve_hidden(self, x: Any, u: Any, p: Any, h: Any, start: Any) -> Any:
        """The unknowns of an implicit step as an MX, by CasADi's Newton method from this start."""
        if not self.n_hidden:
            return start
        given = [ca.MX.sym("v", ca.MX(part).numel()) for part in (x, u, p, h)]
        hidden = ca.MX.sym("hidden", self.n_hidden)
        equations = self.advance(given[0], given[1], given[2], given[3], hidden).equations
        residual = ca.Function("residual", [hidden, ca.vertcat(*given)], [equations])
        return ca.rootfinder("step", "newton", residual, NEWTON)(start, ca.vertcat(x, u, p, h))
