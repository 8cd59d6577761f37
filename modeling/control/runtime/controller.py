"""A controller on the solver in C: its memory, and the functions that the solver calls."""

import ctypes
import time
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from alm._typing import Box, Vector
from alm.display import show_iteration
from alm.modeling.compile.compiler import CompilerError, compile_library
from alm.modeling.control.normal_form import NormalForm
from alm.modeling.control.runtime import export, source
from alm.modeling.control.runtime.driver import Driver
from alm.modeling.control.runtime.outcome import Reader, StepResult, iteration
from alm.modeling.control.runtime.plant import Plant
from alm.modeling.control.runtime.routines import FUNCTIONS, Routine, routines
from alm.options import Options
from alm.result import Result

MAX_ITER = 300
FLAGS = ("-O2", "-ftree-vectorize", "-fno-math-errno", "-fno-trapping-math")
# Instructions. A longer function would compile for minutes, and runs as fast in the interpreter.
LONGEST_COMPILED = 15_000
ALIGNMENT = 8  # numbers in a cache line


class Controller:
    shooting = "multiple"

    def __init__(self, form: NormalForm, options: Options, compile: bool, real_time: bool) -> None:
        started = time.perf_counter()
        self.form, self.compile, self.plant = form, compile, (plant := Plant(form))
        self.options, self.real_time, self.routines = options, real_time, routines(plant)
        spare = np.zeros(plant.length + ALIGNMENT)
        self.memory = spare[-(spare.ctypes.data // 8) % ALIGNMENT :][: plant.length]
        self.settings = self._settings()
        self._library = _compiled(plant, self.routines) if compile else None
        entry = self._library and ctypes.cast(self._library.run, ctypes.c_void_p).value
        calls = [[routine.bind(plant, self.memory) for routine in f] for f in self.routines]
        observer = self._observe if options.verbose or options.callback else None
        self._driver = Driver(plant.sizes, self.settings, self.memory, calls, entry or 0, observer)

        ocp, state = form.ocp, plant.view(self.memory, "state")[0]
        self._state, self._previous = state[: ocp.n_states], state[ocp.n_states : form.given]
        self._parameters = plant.view(self.memory, "parameters")[:, : ocp.n_parameters]
        for name, limit in ocp.limits.items():
            is_plain = not limit.follows_parameters and name != "final_time_bounds"
            argument = limit.argument if is_plain else None
            self._driver.add_limit(name, argument, limit.stages, plant.columns[name])
        self.take_plain_bounds = self._driver.take_plain_bounds
        start, rows, width = plant.places["value"]
        self._values, self._shape = slice(start, start + rows * width), (rows, width)
        self._input = slice(first := plant.places["input"][0], first + form.nu)
        self._no_hidden = np.zeros((form.horizon, 0))
        self._tables = plant.tables(ocp.default_parameters, ocp.default_boxes)
        self._reader = Reader(plant, time.perf_counter() - started)
        self.reset()

    def _settings(self) -> dict[str, float]:
        plant, options = self.plant, self.options
        _, equations, residuals, derivatives = (sum(map(_length, f)) for f in self.routines)
        form, nx, nz = self.form, self.form.nx, self.form.nz
        residuals += 2 * (equations + 2 * form.n_hidden**3)
        renewal, repetition = derivatives + 2 * nx * nz**2, residuals + 8 * nx * nz + 500
        return {
            "is_linear_quadratic": not self.routines[-1],
            "real_time": self.real_time,
            "max_iter": MAX_ITER if options.max_iter is None else min(options.max_iter, 2**31 - 1),
            "own_parameters": plant.ocp.n_parameters,
            "shifted_stages": form.shifted_stages,
            "rate_row": int(plant.columns.get("rate_bounds", [-1])[0]),
            "last_input": plant.ocp.n_states if form.has_rates else -1,
            "tol": float(options.tol),
            "acceptable_tol": float(options.acceptable_tol),
            "feasibility_tol": float(options.feasibility_tol),
            # Old factors must gain as many digits for their work as new ones, which gain about 4.
            "reuse": min(0.1, 1e-4 ** (repetition / (renewal + repetition))),
        }

    def _observe(self, row: tuple[int, float, float, float, float]) -> object:
        seen = iteration(row, self._reader.variables(self.memory, "value"))
        if self.options.verbose:
            show_iteration(seen)
        return self.options.callback is not None and self.options.callback(seen)

    def reset(self) -> None:
        self.memory.fill(0.0)
        for name, table in self._tables.items():
            self.plant.view(self.memory, name)[:] = table
        self._driver.reset()

    def update(self, parameters: Vector | None, boxes: Mapping[str, Box]) -> None:
        """New parameters, and new bounds for these limits."""
        if parameters is not None:
            if self._driver.is_prepared() and not np.array_equal(self._parameters, parameters):
                self._driver.discard_preparation()
            self._parameters[:] = parameters
        for name, box in boxes.items():
            self._driver.set_box(name, box)

    def set_guess(self, guess: Vector) -> None:
        self.plant.view(self.memory, "value")[:, : self.form.nz] = self.form.guess(guess)
        self._driver.start_from_values()

    def set_previous_input(self, previous: Vector) -> None:
        self._previous[:] = previous[: self._previous.size]

    def prepare(self) -> None:
        self._driver.prepare()

    def step(
        self, state: Vector, started: float, deadline: float
    ) -> tuple[Vector, Vector, Vector, Result]:
        """The input to apply, z and the hidden unknowns of each stage, and the result."""
        self._state[:] = state
        code, memory, log = self._driver.step(started, deadline)
        values = memory[self._values].reshape(self._shape)
        result = StepResult.of(code, memory, self._reader, log, time.perf_counter() - started)
        if self.options.verbose:
            print(result)
        hidden = self._no_hidden
        if self.form.n_hidden:
            hidden = self.plant.view(memory, "hidden")[:, : self.form.n_hidden]
        return memory[self._input].copy(), values, hidden, result

    def export(
        self, folder: Path, name: str, parameters: Vector | None, boxes: Mapping[str, Box]
    ) -> None:
        if parameters is None:
            parameters = np.full_like(self._parameters, np.nan)
        tables = self.plant.tables(parameters, boxes)
        export.write_folder(folder, name, self.plant, self.routines, self.settings, tables)

    def __reduce__(self) -> tuple[Any, ...]:
        return Controller, (self.form, self.options, self.compile, self.real_time), self.memory

    def __setstate__(self, memory: Vector) -> None:
        self.memory[:] = memory


def beyond_runtime(options: Options) -> str | None:
    """The option that only the general solver has, if there is one."""
    asked = {
        'an inner solver other than "auto"': options.inner != "auto",
        'outer="barrier"': options.outer != "alm",
        "initial_penalty": options.initial_penalty is not None,
        "scaling=False": not options.scaling,
    }
    return next((name for name, is_asked in asked.items() if is_asked), None)


def _length(routine: Routine) -> int:
    """In instructions. A function with no scalar form hides its work, which counts as heavy."""
    return LONGEST_COMPILED + 1 if routine.program is None else len(routine.program[0])


def _compiled(plant: Plant, functions: Sequence[Sequence[Routine]]) -> ctypes.CDLL | None:
    chosen = {
        name: function
        for name, function in zip(FUNCTIONS[1:], functions[1:], strict=True)
        if sum(map(_length, function)) <= LONGEST_COMPILED
    }
    try:
        return compile_library(source.library(plant, chosen), FLAGS)
    except (CompilerError, OSError) as error:
        warnings.warn(f"compile=True has no effect: {error}", RuntimeWarning, stacklevel=2)
        return None
