"""A controller as a folder of C: the solver, the plant's functions, and the entry points."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from alm._typing import Vector
from alm.modeling.control.runtime import source
from alm.modeling.control.runtime.outcome import STATUSES
from alm.modeling.control.runtime.plant import Plant
from alm.modeling.control.runtime.routines import FUNCTIONS, Routine, bound_routine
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
    named = dict(zip(FUNCTIONS, routines, strict=True))
    for i, limit in enumerate(plant.ocp.limits.values()):
        if limit.follows_parameters:
            named[f"bounds_{i}"] = [bound_routine(limit, plant.ocp.n_parameters)]
    if any(routine.program is None for function in named.values() for routine in function):
        raise ValueError(
            "export_c needs functions made of scalar operations, "
            "and this problem holds an interpolant, an integrator or a callback"
        )
    first = plant.form.n_parameters  # `follow_parameters` in C has these three in a local array
    local = {"given": (0, 1, 0), "least": (first, 1, 0), "most": (first + plant.first_defect, 1, 0)}
    functions = source.plant_functions(plant.places | local, named)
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
    constants |= {limit.argument.upper(): i for i, limit in enumerate(ocp.limits.values())}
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

/* New bounds, which hold until others are given. `which` is one of the ..._BOUNDS above. A side has
 * a row for each stage where they hold, or is null to stay. Returns 0 or INVALID_ARGUMENT. */
int {name}_set_bounds({name}_memory *memory, int which, const double *lower, const double *upper);

/* The next step starts cold from these HORIZON + 1 rows of states and HORIZON rows of inputs.
 * Either may be null. Returns 0 or INVALID_ARGUMENT. */
int {name}_set_guess({name}_memory *memory, const double *states, const double *inputs);

/* After a step: write its plan in the same form, unless null. Returns the plan's final time. */
double {name}_get_plan({name}_memory *memory, double *states, double *inputs);

/* Solve from this state, and write the input, which lies inside its bounds. Returns the status:
 * 0 is success. `parameters` are those of all stages, or null to keep the last ones. After
 * INVALID_ARGUMENT, as for a NaN or bounds that cross, nothing has changed. */
int {name}_step({name}_memory *memory, const double *state, const double *parameters,
    double *input);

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
    row = f"{name}_rows[{name}_order[k]]"
    return text, f"{loop}        copy(s->{name} + k * {width}, {row}, {width});\n"


def _limits(plant: Plant) -> str:
    """Where the bounds of each limit lie, and which of its two sides follow the parameters."""
    rows, cases, columns = [], [], list[int]()
    for i, (name, limit) in enumerate(plant.ocp.limits.items()):
        follows = sum(2**side for side in (0, 1) if limit.functions[side] is not None)
        fields = limit.stages.start, len(limit.stages), limit.size, len(columns), follows
        rows.append(f"    {{{', '.join(map(str, fields))}}},\n")
        cases += [f"    if (which == {i}) plant_bounds_{i}(local);\n"] * bool(follows)
        columns += plant.columns[name].tolist()
    return f"""enum {{ OWN_STATES = {plant.ocp.n_states}, LIMIT_COUNT = {len(rows)} }};
typedef struct {{ int first, stages, size, columns, follows; }} limit;
static const limit limits[] = {{
{"".join(rows)}}};
static const int limit_columns[] = {{{", ".join(map(str, columns))}}};

static void find_bounds(int which, double *local) {{
    (void)which, (void)local;
{"".join(cases)}}}
"""


def _entry_points(
    name: str, plant: Plant, settings: Mapping[str, float], tables: Mapping[str, Vector]
) -> str:
    constants, copies = zip(*(_table(*item) for item in tables.items()), strict=True)
    includes = "".join(
        f'#include "{SOLVER_FOLDER}/{h}"\n' for h in (*source.HEADERS, f"{name}.inc")
    )
    calls = "".join(
        f"    if (function == CONTROL_{f.upper()}) plant_{f}(memory);\n" for f in FUNCTIONS
    )
    body = f"""{source.fixed_sizes(plant)}{includes}
{"".join(constants)}
{_limits(plant)}
static void evaluate_plant(void *host, double *memory, int function) {{
    (void)host;
{calls}}}

static control_problem this_problem(void) {{
    control_problem problem = {{
        .sizes = {source.initialiser(plant.sizes)},
        .settings = {source.initialiser(settings)},
    }};
    problem.evaluate = evaluate_plant;
    return problem;
}}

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

void {name}_prepare({name}_memory *memory) {{ run_command(memory->numbers, CONTROL_PREPARE); }}

int {name}_set_stage_parameters({name}_memory *memory, const double *rows) {{
    return rows && take_parameters(memory->numbers, rows, {plant.ocp.n_parameters}) ? 0 : {INVALID};
}}

int {name}_set_bounds({name}_memory *memory, int which, const double *lower, const double *upper) {{
    return take_bounds(memory->numbers, which, lower, upper) ? 0 : {INVALID};
}}

int {name}_set_guess({name}_memory *memory, const double *states, const double *inputs) {{
    return take_guess(memory->numbers, states, inputs) ? 0 : {INVALID};
}}

double {name}_get_plan({name}_memory *memory, double *states, double *inputs) {{
    return give_plan(memory->numbers, states, inputs, {source.number(plant.ocp.time_steps.sum())});
}}

int {name}_step({name}_memory *memory, const double *state, const double *parameters,
    double *input) {{
    if (!state || !input || !all_finite(state, OWN_STATES)) return {INVALID};
    if (!take_parameters(memory->numbers, parameters, 0)) return {INVALID};
    return answer(memory->numbers, state, input);
}}
"""
    taken = set(re.findall(r"\w+", body + "".join(source.solver_files().values())))
    ours = re.findall(rf"\b(?:{name}|{name.upper()})_\w+", text + _header(name, plant))
    if clashes := sorted(taken.intersection(ours)):
        raise ValueError(
            f"the solver itself uses the name {clashes[0]}: choose another than {name}"
        )
    return text
