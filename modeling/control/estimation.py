"""An estimation problem, as the user states it."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from alm._typing import BoundsLike, Box, Vector
from alm._validation import as_box, finite_vector
from alm.modeling.control.dynamics import Dynamics

ROUND_OFF = 1e-10  # of a correlation


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EstimationProblem(Dynamics):
    """Find the states, and perhaps parameters, that best explain the last measurements.

    The model is x⁺ = F(x, u, p) + w and y = h(x, p) + v, with Gaussian noise w and v. A covariance
    is a matrix, a vector of variances, or one variance for all components.

    Parameters
    ----------
    horizon
        The number of samples in the window. Older ones are summed up in the arrival cost.
    dynamics, integrator, time_step, substeps, degree, algebraic, algebraic_guess
        F, as in `OptimalControlProblem`, with one `time_step`. The input may have no entries.
    measurement
        ``(x)`` or ``(x, p)`` gives h.
    process_covariance, measurement_covariance
        Those of w in one sample, which may be singular, and of v.
    initial_state, initial_covariance
        What is known of the state at the first sample, before its measurement.
    parameters, parameter_covariance, parameter_drift
        The values of p, their covariance, and that of their change in one sample. A parameter is
        estimated if it has a variance in either, and is otherwise known.
    state_bounds, parameter_bounds
        Pairs ``(lower, upper)`` that the estimates keep to.

    Attributes
    ----------
    estimated
        The indices of the parameters that are estimated.
    """

    ARGUMENTS: ClassVar[dict[str, tuple[str, ...]]] = Dynamics.ARGUMENTS | {"measurement": ("x",)}

    measurement: Any
    process_covariance: ArrayLike
    measurement_covariance: ArrayLike
    initial_state: ArrayLike
    initial_covariance: ArrayLike
    parameter_covariance: ArrayLike = 0.0
    parameter_drift: ArrayLike = 0.0
    state_bounds: BoundsLike | None = None
    parameter_bounds: BoundsLike | None = None

    n_measurements: int = field(init=False)
    estimated: Any = field(init=False)
    default_parameters: Vector = field(init=False)
    sensor_covariance: Vector = field(init=False)
    # For the states and then the estimated parameters. A root S gives the covariance S Sᵀ.
    prior: Vector = field(init=False)
    prior_root: Vector = field(init=False)
    noise_root: Vector = field(init=False)
    box: Box = field(init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.measurement is None or not self.measurement.numel_out(0):
            raise ValueError("measurement must be a casadi.Function with at least one value")
        if np.ptp(self.time_steps):
            raise ValueError("time_step must be one number: the samples come at a steady rate")
        if self.parameters is None and self.n_parameters:
            raise self.missing_parameters()
        nx, ny, count = self.n_states, self.measurement.numel_out(0), self.n_parameters
        p = finite_vector("parameters", [] if self.parameters is None else self.parameters, count)
        sensor = self._covariance("measurement_covariance", ny)
        if np.linalg.matrix_rank(_correlation(sensor)[0]) < ny:
            raise ValueError("measurement_covariance must be positive definite")
        spread = self._covariance("parameter_covariance", count)
        drift = self._covariance("parameter_drift", count)
        estimated = np.flatnonzero(np.diag(spread + drift))
        for name, of_states, of_parameters in (
            ("prior_root", self._covariance("initial_covariance", nx), spread),
            ("noise_root", self._covariance("process_covariance", nx), drift),
        ):
            joint = np.zeros((nx + estimated.size,) * 2)
            joint[:nx, :nx], joint[nx:, nx:] = of_states, of_parameters[estimated][:, estimated]
            self._keep(**{name: _root(joint)})
        of_x = as_box("state_bounds", self.state_bounds, nx)
        of_p = as_box("parameter_bounds", self.parameter_bounds, count)
        self._keep(
            n_measurements=ny,
            estimated=estimated,
            default_parameters=p,
            sensor_covariance=sensor,
            prior=np.r_[finite_vector("initial_state", self.initial_state, nx), p[estimated]],
            box=tuple(np.r_[a, b[estimated]] for a, b in zip(of_x, of_p, strict=True)),
        )

    def _covariance(self, name: str, size: int) -> Vector:
        given = np.array(getattr(self, name), dtype=object)
        if given.ndim == 2 and given.shape == (size, size):
            matrix = finite_vector(name, given.ravel().tolist()).reshape(size, size)
        else:
            matrix = np.diag(finite_vector(name, getattr(self, name), size))
        correlation, _ = _correlation(matrix)
        if np.abs(correlation - correlation.T).max(initial=0) > ROUND_OFF:
            raise ValueError(f"{name} must be symmetric")
        if (np.diag(matrix) < 0).any() or (np.linalg.eigvalsh(correlation) < -ROUND_OFF).any():
            raise ValueError(f"{name} must be positive semidefinite")
        return matrix

    def __repr__(self) -> str:
        return (
            f"<EstimationProblem with {self.n_states} states and {self.estimated.size} estimated "
            f"parameters over {self.horizon} samples>"
        )


def _correlation(covariance: Vector) -> tuple[Vector, Vector]:
    """And the deviations. Variances in unlike units would drown each other."""
    deviations = np.sqrt(np.abs(np.diag(covariance)))
    scale = np.where(deviations > 0, deviations, 1.0)
    return covariance / np.outer(scale, scale), deviations


def _root(covariance: Vector) -> Vector:
    correlation, deviations = _correlation(covariance)
    values, vectors = np.linalg.eigh(correlation)
    root: Vector = deviations[:, None] * (vectors * np.sqrt(values.clip(0))) @ vectors.T
    return root
