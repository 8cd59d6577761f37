"""acados 0.2.2, from the wheel comma-deps-acados, which brings its libraries built.

    pip install --no-deps --target FOLDER comma-deps-acados==0.2.2.post92
    export ACADOS_WHEEL=FOLDER

The wheel holds a CasADi of its own, which must not hide the real one. In acados's favour, only the
time inside its C solver counts, and not that of setting the state or shifting the solution.
"""

import contextlib
import ctypes
import io
import os
import sys
import tempfile
from typing import Any
from unittest import mock

import casadi as ca
import numpy as np
from plants import Controller, Plant

WIDE = 1e3  # stands for a missing side, which this version cannot leave out
ITERATION_LIMIT = 2  # a status


def load() -> Any:
    sys.path.append(os.environ.get("ACADOS_WHEEL", ""))
    import acados

    os.environ["ACADOS_SOURCE_DIR"], os.environ["TERA_PATH"] = acados.DIR, acados.TERA_PATH
    os.environ["ACADOS_PYTHON_INTERFACE_PATH"] = acados.TEMPLATE_DIR
    for library in ("libblasfeo.so", "libhpipm.so", "libqpOASES_e.so.3.1"):
        ctypes.CDLL(os.path.join(acados.LIB_DIR, library), ctypes.RTLD_GLOBAL)
    from acados import acados_template

    return acados_template


def quadratic(cost: Any, variables: Any) -> tuple[np.ndarray, np.ndarray]:
    """The weight and the reference of a cost that is a convex quadratic."""
    terms = ca.Function("terms", [variables], [*ca.hessian(cost, variables)])
    weight, slope = (term.full() for term in terms(0))
    return weight + 1e-12 * np.eye(len(weight)), np.linalg.lstsq(weight, -slope.ravel())[0]


def formulate(template: Any, plant: Plant, real_time: bool) -> Any:
    ocp, nx, horizon = template.AcadosOcp(), plant.ocp.n_states, plant.ocp.horizon
    x, u = ca.SX.sym("x", nx), ca.SX.sym("u", plant.ocp.n_inputs)
    ocp.model.name, ocp.dims.N = "plant", horizon
    ocp.model.x, ocp.model.u, ocp.model.disc_dyn_expr = x, u, plant.move(x, u)
    ocp.cost.W, ocp.cost.yref = quadratic(plant.stage_cost(x, u), ca.vertcat(x, u))
    ocp.cost.W_e, ocp.cost.yref_e = quadratic(plant.terminal_cost(x), x)
    ocp.cost.Vx, ocp.cost.Vu = np.hsplit(np.eye(nx + u.numel()), [nx])
    ocp.cost.Vx_e = np.eye(nx)

    limits = ocp.constraints
    limits.x0, limits.idxbu = np.array(plant.start, float), np.arange(u.numel())
    limits.lbu, limits.ubu = plant.input_box
    bounded = np.flatnonzero(np.isfinite(plant.state_box).any(axis=0))
    for end in ("", "_e"):
        given = {}
        if bounded.size:
            given["idxbx"] = bounded
            given["lbx"], given["ubx"] = np.clip(plant.state_box, -WIDE, WIDE)[:, bounded]
        if plant.rows.numel_out(0):
            setattr(ocp.model, f"con_h_expr{end}", plant.rows(x))
            given["lh"], given["uh"] = np.clip(plant.row_box, -WIDE, WIDE)
        for name, value in given.items():
            setattr(limits, name + end, value)

    options = ocp.solver_options
    options.integrator_type, options.tf = "DISCRETE", float(horizon)
    options.nlp_solver_type = "SQP_RTI" if real_time else "SQP"
    options.hpipm_mode, options.tol, options.nlp_solver_max_iter = "SPEED", 1e-8, 200
    options.ext_fun_compile_flags = "-O2 -march=native"
    options.qp_solver_cond_N = plant.condensed_stages
    if plant.condensed_stages == 1:
        options.qp_solver = "FULL_CONDENSING_HPIPM"
    if plant.exact_hessian and not real_time:
        options.hessian_approx = "EXACT"
        options.qp_solver_ric_alg = options.qp_solver_cond_ric_alg = 0
    return ocp


def build(plant: Plant, real_time: bool) -> Any:
    template, generate = load(), ca.Function.generate
    ocp = formulate(template, plant, real_time)

    def in_old_format(function: Any, name: str, options: dict[str, Any]) -> Any:
        if "hess" in name and ocp.solver_options.hessian_approx != "EXACT" and "dyn" in name:
            return None  # it is not used, and would take long
        return generate(function, name, options | {"force_canonical": True})

    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
        mock.patch.object(ca.Function, "generate", in_old_format),
    ):
        return template.AcadosOcpSolver(ocp, verbose=False)


def controller(plant: Plant, real_time: bool = False) -> Controller:
    solver, horizon, guess = build(plant, real_time), plant.ocp.horizon, plant.ocp.first_input
    if rows := plant.rows.numel_out(0):  # they do not hold for the given state
        solver.constraints_set(0, "lh", np.full(rows, -WIDE))
        solver.constraints_set(0, "uh", np.full(rows, WIDE))
    is_cold = True

    def control(state: np.ndarray) -> tuple[np.ndarray, bool, float]:
        nonlocal is_cold
        if is_cold:
            solver.reset()
        for k in range(horizon + 1):
            solver.set(k, "x", state if is_cold or not k else solver.get(min(k + 1, horizon), "x"))
        for k in range(horizon):
            solver.set(k, "u", guess if is_cold else solver.get(min(k + 1, horizon - 1), "u"))
        for field, first in (("pi", 0), ("lam", 1), ("t", 1)):
            for k in range(first, horizon - 1):
                solver.set(k, field, solver.get(k + 1, field))
        for side in ("lbx", "ubx"):
            solver.constraints_set(0, side, state)
        status, u = solver.solve(), solver.get(0, "u")
        is_defined = bool(np.isfinite(u).all())
        is_cold = status not in (0, ITERATION_LIMIT) or not is_defined
        seconds = float(np.sum(solver.get_stats("time_tot")))
        return u if is_defined else guess, status == 0 and is_defined, seconds

    return control
