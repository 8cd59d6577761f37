"""Fatrop and IPOPT as CasADi brings them, on multiple shooting with compiled stage functions."""

import contextlib
import tempfile
import time
from typing import Any

import casadi as ca
import numpy as np
from plants import Controller, Plant


def compiled_solver(plugin: str, nlp: dict[str, Any], **options: Any) -> Any:
    options[plugin] = {"print_level": 0, "tol": 1e-8, "mu_init": 1e-4}
    if plugin == "ipopt":
        options[plugin] |= {"sb": "yes", "warm_start_init_point": "yes"}
    options |= {"print_time": False, "jit": True, "jit_cleanup": False, "compiler": "shell"}
    options["jit_options"] = {"flags": ["-O2", "-march=native"], "cleanup": False}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return ca.nlpsol("peer", plugin, nlp, options | {"calc_lam_p": False})


def controller(plant: Plant, plugin: str) -> Controller:
    nx, nu, horizon = plant.ocp.n_states, plant.ocp.n_inputs, plant.ocp.horizon
    free, zero = np.full(nx, np.inf), np.zeros(nx)
    given, states = ca.MX.sym("given", nx), [ca.MX.sym("x", nx) for _ in range(horizon + 1)]
    cost, variables, rows = plant.terminal_cost(states[-1]), [], []
    for k, state in enumerate(states):
        variables.append((state, *plant.state_box) if k else (state, -free, free))
        if k < horizon:
            variables.append((u := ca.MX.sym("u", nu), *plant.input_box))
            cost += plant.stage_cost(state, u)
            rows.append((states[k + 1] - plant.move(state, u), zero, zero))
        rows.append((plant.rows(state), *plant.row_box) if k else (state - given, zero, zero))
    w, lbx, ubx = (ca.vertcat(*column) for column in zip(*variables, strict=True))
    g, lbg, ubg = (ca.vertcat(*column) for column in zip(*rows, strict=True))
    options = {"equality": [bool(same) for same in (lbg == ubg).full().ravel()]}
    options |= {"structure_detection": "auto"} if plugin == "fatrop" else {}
    solver = compiled_solver(plugin, {"x": w, "p": given, "f": cost, "g": g}, **options)
    warm = {"x0": np.resize(np.r_[plant.start, plant.ocp.first_input], w.numel())}

    def control(state: np.ndarray) -> tuple[np.ndarray, bool, float]:
        started = time.perf_counter()
        answer = solver(**warm, p=state, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg)
        seconds, success = time.perf_counter() - started, solver.stats()["success"]
        if success:
            for name in ("x", "lam_x"):
                values = answer[name].full().ravel()
                warm[f"{name}0"] = np.r_[values[nx + nu :], values[-nx - nu :]]
            warm["lam_g0"] = answer["lam_g"]
        return answer["x"].full().ravel()[nx : nx + nu], success, seconds

    return control
