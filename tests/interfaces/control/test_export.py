"""The exported controller builds cleanly, and gives the inputs of `MPC.step`."""

import ctypes
import subprocess

import casadi as ca
import numpy as np
import pytest

from alm.interfaces import MPC
from tests.interfaces.control.plants import RATE, SLOW, START, H, N, f, p, pendulum, u, x, z

STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
CORTEX_M = ["-mcpu=cortex-m7", "-mthumb", "-mfpu=fpv5-d16", "-mfloat-abi=hard"]
TRACKING = f([x, u, p], (x[0] - p) ** 2 + 0.1 * x[1] ** 2 + 0.1 * u**2)
CONSTRAINED = SLOW | {
    "stage_cost": TRACKING,
    "state_constraint": f([x], ca.vertcat(x[1] ** 2 - ca.cos(x[0]), ca.exp(x[1]))),
    "state_constraint_bounds": (None, [-0.6, 1.1]),
    "soft": {"state_constraint": [20, 0]},
    "soft_l1": {"state_constraint": [0, 0.5]},
    "rate_bounds": (-0.6, 0.6),
    "input_bounds": (-1, f([p], 1 - p / 2)),
}
STIFF = {
    "stage_cost": f([x, u, z, p], TRACKING(x, u, p) + z**2),
    "dynamics": f([x, u, z], ca.vertcat(x[1], 1e4 * (z - x[1]))),
    "algebraic": f([x, u, z], z + z**3 - u),
    "integrator": "radau",
    "time_step": H * np.linspace(1, 2, N),
}
TIMED = {
    "stage_cost": TRACKING,
    "dynamics": f([x, u], RATE),
    "integrator": "rk4",
    "time_step": H,
    "final_time_bounds": (1, 4),
    "final_time_cost": 0.1,
}
MAIN = """
#include <stdio.h>
#include "swing.h"

int main(void) {
    static swing_memory memory;
    double state[SWING_STATES], goal, input[SWING_INPUTS];
    swing_reset(&memory);
    while (scanf("%lf %lf %lf", state, state + 1, &goal) == 3) {
        int status = swing_step(&memory, state, &goal, input);
        printf("%d %.17g\\n", status == SWING_SOLVED, input[0]);
        swing_prepare(&memory);
    }
    return 0;
}
"""


def run(folder, *command, **options):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, **options)
    assert done.returncode == 0 and not done.stderr, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("parts", "real_time", "flags"),
    [
        (CONSTRAINED, False, ["-O2"]),
        (CONSTRAINED, False, SANITIZERS),
        (CONSTRAINED, True, ["-DCONTROL_SCALAR"]),
        (STIFF, False, SANITIZERS),
        (TIMED, False, []),
    ],
)
def test_a_closed_loop_has_the_inputs_of_python(parts, real_time, flags, tmp_path):
    mpc = MPC(pendulum(**parts), real_time=real_time)
    mpc.export_c(tmp_path, "swing")
    (tmp_path / "main.c").write_text(MAIN)
    run(tmp_path, "cc", *STRICT, *flags, *tmp_path.glob("*.c"), "-lm", "-o", "swing")
    state, lines, expected = START, [], []
    for k in range(40):
        step = mpc.step(state, goal := 0.7 * (k >= 15))
        lines.append(f"{state[0]:.17g} {state[1]:.17g} {goal}")
        expected.append((step.result.success, step.u[0]))
        state = step.states[1] - [0, 0.9 * (k == 30)]
    answers = run(tmp_path, tmp_path / "swing", input="\n".join(lines))
    np.testing.assert_allclose(np.loadtxt(answers.splitlines()), expected, rtol=0, atol=1e-6)
    assert np.ptp(np.array(expected)[:, 1]) > 0.1


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    MPC(pendulum(**CONSTRAINED)).export_c(folder := tmp_path_factory.mktemp("c") / "new", "swing")
    return folder


def test_it_has_no_global_state_and_calls_only_arithmetic(folder):
    run(folder, "cc", "-std=c99", "-fno-stack-protector", "-c", "swing.c")
    symbols = [line.split()[-2:] for line in run(folder, "nm", "swing.o").splitlines()]
    assert not [name for kind, name in symbols if kind in "bBdDC"]
    assert all(name.lstrip("_").startswith("swing_") for kind, name in symbols if kind == "T")
    allowed = "memcpy memmove memset memcmp copysign fabs sqrt fmod ldexp sin cos exp"
    assert {name.lstrip("_") for kind, name in symbols if kind == "U"} <= {*allowed.split()}


def test_it_compiles_for_a_cortex_m(folder):
    probe = "echo '#include <math.h>' | arm-none-eabi-gcc -E -"
    if subprocess.run(probe, shell=True, capture_output=True).returncode:
        pytest.skip("needs gcc-arm-none-eabi and its C library")
    run(folder, "arm-none-eabi-gcc", *STRICT, *CORTEX_M, "-Os", "-c", "swing.c", "-o", "arm.o")
    assert "swing_step" in run(folder, "arm-none-eabi-nm", "arm.o")


def test_bounds_parameters_and_guesses_can_be_set_and_bad_ones_change_nothing(folder):
    run(folder, "cc", "-std=c99", "-shared", "-fPIC", "swing.c", "-lm", "-o", "swing.so")
    library, mpc = ctypes.CDLL(str(folder / "swing.so")), MPC(pendulum(**CONSTRAINED))
    header = (folder / "swing.h").read_text()
    memory = np.zeros(int(header.split("numbers[")[1].split("]")[0]))
    states = int(header.split("SWING_STATE_BOUNDS = ")[1].split(",")[0])

    def call(name, *arguments):
        given = [a.ctypes if isinstance(a, np.ndarray) else a for a in (memory, *arguments)]
        return getattr(library, f"swing_{name}")(*given)

    answer, plan, goals = np.zeros(1), np.zeros((N, 1)), np.linspace(0, 0.5, N + 1)
    least, guess = np.c_[np.full(N, -np.inf), -np.linspace(0.2, 0.3, N)], np.full((N, 1), 0.2)
    call("reset")
    assert call("step", START, None, answer) == -1  # no parameters yet
    assert call("set_stage_parameters", goals) == 0
    assert call("set_bounds", states, least, None) == 0
    assert call("set_guess", None, guess) == 0
    before = memory.copy()
    assert call("step", np.array([np.nan, 0]), None, answer) == -1
    assert call("step", START, np.array([9.0]), answer) == -1  # the input bounds would cross
    assert call("set_bounds", states, None, np.full((N, 2), -0.25)) == -1
    assert call("set_bounds", 99, least, None) == -1
    assert call("set_guess", None, guess * np.inf) == -1
    assert memory.tobytes() == before.tobytes()

    assert call("step", START, None, answer) == 0
    call("get_plan", None, plan)
    step = mpc.step(START, goals, state_bounds=(least, None), input_guess=guess)
    np.testing.assert_allclose(plan, step.inputs, atol=1e-8)


def test_bounds_of_a_step_reach_its_slacks_and_the_export(tmp_path):
    lower, soft = np.c_[np.full(N, -9), -np.linspace(0.2, 0.3, N)], {"state_bounds": 10}
    changed = MPC(pendulum(state_bounds=(-9, 9), soft=soft))
    built = MPC(pendulum(state_bounds=(lower, 9), soft=soft))
    step, expected = changed.step(START, state_bounds=(lower, 9)), built.step(START).slacks
    changed.export_c(tmp_path / "changed", "swing"), built.export_c(tmp_path / "built", "swing")
    assert len({path.read_text() for path in tmp_path.glob("*/swing.c")}) == 1
    lower[:] = -9
    changed.step(START, state_bounds=(lower, 9))
    assert expected["state_bounds"].any()
    np.testing.assert_allclose(step.slacks["state_bounds"], expected["state_bounds"], atol=1e-9)


@pytest.mark.parametrize(
    "name", ["", "2fast", "a b", "a-b", "../up", "x;", "größe", "swing\n", "int", "math", "control"]
)
def test_a_name_that_c_cannot_take_is_refused_before_any_file_is_written(name, tmp_path):
    with pytest.raises(ValueError, match="name"):
        MPC(pendulum()).export_c(tmp_path / "out", name)
    assert not list(tmp_path.iterdir())


def test_no_text_of_the_user_reaches_the_code(tmp_path):
    odd = ca.SX.sym('*/ #include "odd" /*', 2)
    MPC(pendulum(terminal_cost=ca.Function("odd", [odd], [ca.sumsqr(odd)]))).export_c(tmp_path, "a")
    assert not any('odd"' in path.read_text() for path in tmp_path.rglob("*.*"))
    run(tmp_path, "cc", *STRICT, "-fsyntax-only", "a.c")


def test_a_function_with_no_scalar_form_is_refused(tmp_path):
    table = ca.interpolant("gain", "linear", [[-5, 5]], [-5, 5])
    state, push = ca.MX.sym("x", 2), ca.MX.sym("u")
    mpc = MPC(pendulum(dynamics=f([state, push], state + table(push))))
    with pytest.raises(ValueError, match="interpolant"):
        mpc.export_c(tmp_path, "swing")
