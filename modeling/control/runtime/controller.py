"""A controller on the solver in C: its memory, and the functions that the solver calls."""

import ctypes
import math
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from alm._typing import Vector
from alm.display import show_iteration
from alm.modeling.compile.compiler import CompilerError, compile_library
from alm.modeling.control.runtime import export, source
from alm.modeling.control.runtime.driver import Driver
from alm.modeling.control.runtime.outcome import Reader, StepResult, iteration
from alm.modeling.control.runtime.plant import Plant
from alm.modeling.control.runtime.routines import FUNCTIONS, Routine, routines
from alm.modeling.control.stages import Stages
from alm.options import Options
from alm.result import Result

MAX_ITER = 300
FLAGS = ("-O2", "-ftree-vectorize", "-fno-math-errno", "-fno-trapping-math")
# Instructions. A longer function would compile for minutes, and runs as fast in the interpreter.
LONGEST_COMPILED = 15_000
ALIGNMENT = 8  # numbers in a cache line


class Controller:
    def __init__(self, stages: Stages, options: Options, real_time: bool) -> None:
        started = time.perf_counter()
        self.plant = plant = Plant(stages)
        self.options, self.real_time, self.routines = options, real_time, routines(plant)
        spare = np.zeros(plant.length + ALIGNMENT)
        self.memory = spare[-(spare.ctypes.data // 8) % ALIGNMENT :][: plant.length]
        self.settings = self._settings()
        self._library = _compiled(plant, self.routines) if stages.compile else None
        entry = self._library and ctypes.cast(self._library.run, ctypes.c_void_p).value
        calls = [[routine.bind(plant, self.memory) for routine in f] for f in self.routines]
        observer = self._observe if options.verbose or options.callback else None
        self._driver = Driver(plant.sizes, self.settings, self.memory, calls, entry or 0, observer)

        self._state, self._previous = np.split(
            plant.view(self.memory, "state")[0], [plant.ocp.n_states]
        )
        self._parameters = plant.view(self.memory, "parameters")[:, :-1]
        start, rows, width = plant.places["value"]
        self._values, self._shape = slice(start, start + rows * width), (rows, width)
        self._input = slice(first := plant.places["input"][0], first + plant.ocp.n_inputs)
        self._states = np.s_[:, : plant.ocp.n_states]
        self._inputs = np.s_[:-1, stages.nx : stages.nx + plant.ocp.n_inputs]
        self._reader = Reader(plant, time.perf_counter() - started)
        self.reset()

    def _settings(self) -> dict[str, float]:
        plant, options = self.plant, self.options
        _, residuals, derivatives = (sum(map(_length, f)) for f in self.routines)
        nx, nz = plant.stages.nx, plant.stages.nz
        renewal, repetition = derivatives + 2 * nx * nz**2, residuals + 8 * nx * nz + 500
        return {
            "is_linear_quadratic": not self.routines[-1],
            "real_time": self.real_time,
            "max_iter": MAX_ITER if options.max_iter is None else min(options.max_iter, 2**31 - 1),
            "stages_differ": False,
            "rate_row": int(plant.columns.get("rate_bounds", [-1])[0]),
            "last_input": plant.last_input,
            "controls": plant.ocp.n_inputs,
            "tol": float(options.tol),
            "acceptable_tol": float(options.acceptable_tol),
            "feasibility_tol": float(getattr(options, "feasibility_tol", 1e-4)),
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
        for name, table in self.plant.tables.items():
            self.plant.view(self.memory, name)[:] = table
        self._driver.reset()

    def set_parameters(self, table: Vector) -> None:
        if self.real_time and not np.array_equal(self._parameters, table):
            self._driver.discard_preparation()
        self._parameters[:] = table

    def set_previous_input(self, previous: Vector) -> None:
        self._previous[:] = previous[: self._previous.size]

    def prepare(self) -> None:
        self._driver.prepare()

    def step(
        self, state: Vector, started: float, deadline: float
    ) -> tuple[Vector, Vector, Vector, Result]:
        self._state[:] = state
        code, memory, log = self._driver.step(started, deadline)
        values = memory[self._values].reshape(self._shape)
        result = StepResult.of(code, memory, self._reader, log, time.perf_counter() - started)
        if self.options.verbose:
            print(result)
        states, inputs = values[self._states].copy(), values[self._inputs].copy()
        return memory[self._input].copy(), states, inputs, result

    def export(self, folder: Path, name: str, parameters: Vector | None) -> None:
        tables = {key: table.copy() for key, table in self.plant.tables.items()}
        tables["parameters"][:, :-1] = math.nan if parameters is None else parameters
        export.write_folder(folder, name, self.plant, self.routines, self.settings, tables)

    def __reduce__(self) -> tuple[Any, ...]:
        return Controller, (self.plant.stages, self.options, self.real_time), self.memory

    def __setstate__(self, memory: Vector) -> None:
        self.memory[:] = memory


def _length(routine: Routine) -> int:
    """Its instructions. A function with no scalar form hides its work, which is taken to be heavy."""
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
