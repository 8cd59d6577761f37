"""An optimal control problem, as the user states it."""

from numpy.typing import ArrayLike

from alm._validation import finite_vector
from alm.modeling.control.description import Description
from alm.modeling.control.transcription import transcribe
from alm.problem import Problem


class OptimalControlProblem(Description):
    """Choose the inputs u₀, ..., u_{N−1} that steer a given state x₀ at the least cost.

    Every function is a `casadi.Function` with one output. Any of them may take the stage's
    parameters p as an extra last argument. Bounds are pairs ``(lower, upper)``. A side is a
    number, a vector, a row for each of the N stages where it holds, or a function of p.

    Parameters
    ----------
    horizon
        N, the number of inputs.
    dynamics
        ``(x, u)`` gives the next state, or with an `integrator` the derivative of the state.
    integrator, time_step, substeps
        "euler", "rk4" or, for a stiff plant, "radau" integrates over `time_step`, in so many equal
        steps. `time_step` is a number, or one for each of the N stages.
    degree
        The number of Radau points in a step, from 1 to 5.
    algebraic, algebraic_guess
        ``(x, u, z)`` is zero at the algebraic states z, and must determine them. Then every
        function of ``(x, u)`` takes ``(x, u, z)``. It needs "radau". The guess is zero by default.
    stage_cost, terminal_cost
        ``(x, u)`` is summed over the stages 0 to N − 1, and ``(x)`` is added for stage N.
    integral_cost
        ``(x, u)`` is integrated over time, with the states.
    input_bounds, state_bounds
        State bounds hold for x₁, ..., x_N.
    state_constraint, mixed_constraint, terminal_constraint
        ``(x)`` for x₁, ..., x_N, ``(x, u)`` for the stages 0 to N − 1, and ``(x)`` for x_N.
        Each needs the bounds of the same name.
    rate_cost, rate_bounds
        A function ``(du)`` of, and bounds on, each input less the one before it.
    final_time_bounds, final_time_cost
        Bounds make the final time T free, and `time_step` a guess: all steps stretch alike.
        T times the number `final_time_cost` is added to the cost.
    soft, soft_l1
        Each maps "state_bounds", "rate_bounds" or the name of a constraint to a weight, or to one
        for each component. A violation v then costs μv²/2 for a weight μ in `soft`, and wv for a
        weight w in `soft_l1`. An infinite weight stays hard.
    regularizer
        A term from `alm.prox`, applied to each input.
    parameters
        Default values of p: one vector for all stages, or a row for each of the N + 1.
    input_guess, state_guess
        Where a cold start begins: one vector, or N and N + 1 rows. By default the inputs are zero
        and the states stay at x₀. The first input guessed is also the one before the first step.

    Attributes
    ----------
    n_states, n_inputs, n_algebraic, n_parameters
        The lengths of x, u, z and p.
    """

    def to_problem(
        self, state: ArrayLike, *, shooting: str = "multiple", compile: bool = False
    ) -> Problem:
        """The nonlinear program from this state, for `alm.solve`.

        Its variables are u₀, ..., u_{N−1} for "single" shooting and x₀, u₀, x₁, ..., x_N for
        "multiple". With a rate cost or rate bounds, each x ends with the input before it.
        """
        transcription = transcribe(self, shooting, "auto", compile)
        return transcription.problem_from(finite_vector("state", state, self.n_states))
