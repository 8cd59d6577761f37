"""A controller as a folder of C: the solver, the plant's functions, and three entry points."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from alm._typing import Vector
from alm.modeling.control.runtime import source
from alm.modeling.control.runtime.outcome import STATUSES
from alm.modeling.control.runtime.plant import Plant
from alm.modeling.control.runtime.routines import FUNCTIONS, Routine
from alm.result import Status

SOLVER_FOLDER = "alm"
KEYWORDS = """auto break case char const continue default do double else enum extern float for goto
if inline int long register restrict return short signed sizeof static struct switch typedef union
unsigned void volatile while _Bool _Complex _Imaginary"""
INVALID = -1  # the status for an argument that is not finite


def check_name(name: object) -> None:
    if not isinstance(name, str):
        raise TypeError(f"name must be a string, not {type(name).__name__}")
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name) or name in KEYWORDS.split():
        raise ValueError(f"name must be a C identifier, and {name!r:.60} is not")
    if name.lower() in ("math", "float", "string", "stddef"):
        raise ValueError(f"{name}.h would hide the header of C's library: choose another name")


def write_folder(
    folder: Path,
    name: str,
    plant: Plant,
    routines: Sequence[Sequence[Routine]],
    settings: Mapping[str, float],
    tables: Mapping[str, Vector],
) -> None:
    """`tables` are the arrays that a reset fills in."""
    check_name(name)
    if any(routine.program is None for function in routines for routine in function):
        raise ValueError(
            "export_c needs functions made of scalar operations, "
            "and this problem holds an interpolant, an integrator or a callback"
        )
    functions = source.plant_functions(plant, dict(zip(FUNCTIONS, routines, strict=True)))
    texts = {
        f"{name}.h": _header(name, plant),
        f"{name}.c": _entry_points(name, plant, settings, tables),
        f"{SOLVER_FOLDER}/{name}.inc": f"/* The functions of the plant {name}. */\n{functions}",
        **{f"{SOLVER_FOLDER}/{file}": text for file, text in source.solver_files().items()},
    }
    (folder / SOLVER_FOLDER).mkdir(parents=True, exist_ok=True)
    for file, text in texts.items():
        (folder / file).write_text(text, encoding="utf-8")


def _header(name: str, plant: Plant) -> str:
    ocp, prefix = plant.ocp, name.upper()
    hosted = (Status.MAX_TIME, Status.INTERRUPTED)
    codes = {status.name: code for code, status in enumerate(STATUSES) if status not in hosted}
    constants = {
        "STATES": ocp.n_states, "INPUTS": ocp.n_inputs, "PARAMETERS": ocp.n_parameters,
        "HORIZON": ocp.horizon, **codes, "INVALID_ARGUMENT": INVALID,
    }  # fmt: skip
    listed = ",\n".join(f"    {prefix}_{key} = {value}" for key, value in constants.items())
    return f"""/* A model predictive controller, written by alm. It needs C99 and libm. */
#ifndef ALM_{name}_H
#define ALM_{name}_H
#ifdef __cplusplus
extern "C" {{
#endif

enum {{
{listed}
}};

/* All that one controller keeps. It holds no pointer, so it may be copied. */
typedef struct {{ double numbers[{plant.length}]; }} {name}_memory;

/* Call this first. The next step starts cold. */
void {name}_reset({name}_memory *memory);

/* Optional, for a real-time controller: all of the next step that does not need the state. */
void {name}_prepare({name}_memory *memory);

/* Give each of the stages 0 to HORIZON its own row of parameters. Returns 0 or INVALID_ARGUMENT. */
int {name}_set_stage_parameters({name}_memory *memory, const double *rows);

/* Solve from this state, and write the input, which lies inside its bounds. Returns the status:
 * 0 is success. `parameters` are those of all stages, or null to keep the last ones. After
 * INVALID_ARGUMENT, for a number that is missing or not finite, nothing has changed. */
int {name}_step({name}_memory *memory, const double *state, const double *parameters, double *input);

#ifdef __cplusplus
}}
#endif
#endif
"""


def _table(name: str, table: Vector) -> tuple[str, str]:
    """The distinct rows as a constant, and the statement that copies them to their stages."""
    rows, which = np.unique(table.view(np.int64), axis=0, return_inverse=True)
    listed = ",\n".join(f"    {{{', '.join(map(source.number, r))}}}" for r in rows.view(float))
    width = table.shape[1]
    text = f"static const double {name}_rows[][{width}] = {{\n{listed}\n}};\n"
    text += f"static const int {name}_order[] = {{{', '.join(map(str, which.ravel()))}}};\n"
    loop = f"    for (int k = 0; k < {len(table)}; k++)\n"
    return text, f"{loop}        copy(s->{name} + k * {width}, {name}_rows[{name}_order[k]], {width});\n"


def _entry_points(
    name: str, plant: Plant, settings: Mapping[str, float], tables: Mapping[str, Vector]
) -> str:
    constants, copies = zip(*(_table(*item) for item in tables.items()), strict=True)
    includes = "".join(f'#include "{SOLVER_FOLDER}/{h}"\n' for h in (*source.HEADERS, f"{name}.inc"))
    calls = "".join(f"    if (function == CONTROL_{f.upper()}) plant_{f}(memory);\n" for f in FUNCTIONS)
    body = f"""{source.fixed_sizes(plant)}{includes}
{"".join(constants)}
static void evaluate_plant(void *host, double *memory, int function) {{
    (void)host;
{calls}}}

static const control_problem this_problem = {{
    .sizes = {source.initialiser(plant.sizes)},
    .settings = {source.initialiser(settings)},
    .evaluate = evaluate_plant,
}};

static void fill_tables(solver *s) {{
{"".join(copies)}}}

#include "{SOLVER_FOLDER}/embedded.h"
"""
    return f"""/* The controller that {name}.h declares. */
{body}
{_public_part(name, plant, body)}"""


def _public_part(name: str, plant: Plant, body: str) -> str:
    text = f"""#include "{name}.h"

void {name}_reset({name}_memory *memory) {{ restart(memory->numbers, {plant.length}); }}

void {name}_prepare({name}_memory *memory) {{
    control_run(&this_problem, memory->numbers, CONTROL_PREPARE);
}}

int {name}_set_stage_parameters({name}_memory *memory, const double *rows) {{
    return rows && take_parameters(memory->numbers, rows, NP - 1) ? 0 : {INVALID};
}}

int {name}_step({name}_memory *memory, const double *state, const double *parameters, double *input) {{
    if (!state || !input || !all_finite(state, {plant.ocp.n_states})) return {INVALID};
    if (!take_parameters(memory->numbers, parameters, 0)) return {INVALID};
    return answer(memory->numbers, state, {plant.ocp.n_states}, input);
}}
"""
    taken = set(re.findall(r"\w+", body + "".join(source.solver_files().values())))
    ours = re.findall(rf"\b(?:{name}|{name.upper()})_\w+", text + _header(name, plant))
    if clashes := sorted(taken.intersection(ours)):
        raise ValueError(f"the solver itself uses the name {clashes[0]}: choose another than {name}")
    return text
