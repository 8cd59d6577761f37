"""A function of one stage, ready to run over the horizon. Its instructions can be cached."""

import contextlib
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from alm._kernels.lanes import OPERATIONS, Program
from alm._typing import Indices, Vector
from alm._version import __version__
from alm.modeling.casadi.evaluation import FEWEST_STAGES, Call, instructions
from alm.modeling.casadi.foreign_calls import bind
from alm.modeling.compile import cache
from alm.modeling.control.stages import Stage

WORTH_CACHING = 300  # instructions; the derivatives of shorter stages are built in a blink


@dataclass(frozen=True, eq=False)
class StageFunction:
    """The lengths of the arguments and results, and the pattern of the last result by columns."""

    arguments: Indices
    results: Indices
    starts: Indices
    indices: Indices
    code: Indices | None = None
    constants: Vector | None = None
    function: Any = None  # where there is no code

    def bind(self, stages: int, buffers: list[Vector]) -> Call:
        """The buffers hold the arguments and then the results of so many stages."""
        if self.code is not None and self.constants is not None:
            return Program(self.code, self.constants, buffers, stages)
        count = self.arguments.size
        return bind(self.function.map(stages), buffers[:count], buffers[count:])


def stage_function(stage: Stage, name: str, stages: int, cached: bool) -> StageFunction:
    """The function of this name, for so many stages."""
    if stages < FEWEST_STAGES or stage.symbol is not ca.SX:
        return _describe(getattr(stage, name), None)
    if not cached or stage.values.n_instructions() < WORTH_CACHING:
        return _describe(function := getattr(stage, name), instructions(function))
    versions = (__version__, ca.__version__, *OPERATIONS)
    key = cache.key(name, str(stage.nx), stage.values.serialize(), *versions)
    if (path := cache.find(key, ".npz")) is not None:
        with contextlib.suppress(OSError), np.load(path) as arrays:  # it may be cleared just now
            return StageFunction(**arrays)
    built = stage_function(stage, name, stages, cached=False)
    if built.code is not None:
        parts = {part: value for part, value in vars(built).items() if value is not None}
        with contextlib.suppress(OSError), tempfile.TemporaryDirectory(prefix="alm-") as folder:
            np.savez(path := Path(folder, "stage.npz"), **parts)
            cache.store(key, path)
    return built


def _describe(function: Any, program: tuple[Indices, Vector] | None) -> StageFunction:
    pattern = function.sparsity_out(function.n_out() - 1)
    return StageFunction(
        np.array([function.nnz_in(i) for i in range(function.n_in())], np.intc),
        np.array([function.nnz_out(i) for i in range(function.n_out())], np.intc),
        np.array(pattern.colind(), np.intc),
        np.array(pattern.row(), np.intc),
        *(program or (None, None, function)),
    )
