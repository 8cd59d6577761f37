"""C source for one plant: its sizes, its functions, and the solver that they go with."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files

from alm._kernels.lanes import FORMULAS, OPERATIONS
from alm.modeling.control.runtime.plant import Plant
from alm.modeling.control.runtime.routines import FUNCTIONS, Routine

OPERATORS = {
    "ADD": "{a} + {b}", "SUB": "{a} - {b}", "MUL": "{a} * {b}", "DIV": "{a} / {b}",
    "SQ": "{a} * {a}", "TWICE": "2 * {a}", "NEG": "-{a}", "INV": "1 / {a}", "ASSIGN": "{a}",
}  # fmt: skip
HEADERS = ("sqp.h", "stages.h")

Places = Mapping[str, tuple[int, int, int]]  # the start, rows and width of each array


def solver_files() -> dict[str, str]:
    folder = files("alm.modeling.control.runtime") / "c"
    found = sorted(folder.iterdir(), key=lambda path: path.name)
    return {path.name: path.read_text("utf-8") for path in found if path.name.endswith(".h")}


def number(value: float) -> str:
    if math.isfinite(value):
        return repr(float(value))
    return "NAN" if math.isnan(value) else "HUGE_VAL" if value > 0 else "-HUGE_VAL"


def initialiser(fields: Mapping[str, float]) -> str:
    values = (number(v) if isinstance(v, float) else str(int(v)) for v in fields.values())
    return "{" + ", ".join(f".{name} = {v}" for name, v in zip(fields, values, strict=True)) + "}"


def fixed_sizes(plant: Plant) -> str:
    lines = [f"#define CONTROL_SIZE_{name} {size}" for name, size in plant.sizes.items()]
    return "\n".join([*lines, "#define CONTROL_SIZE(name) CONTROL_SIZE_##name", ""])


def plant_functions(places: Places, functions: Mapping[str, Sequence[Routine]]) -> str:
    """For each name, `static void plant_NAME(double *memory)`. No text of the user's is in it."""
    used: set[str] = set()
    lines = []
    for name, routines in functions.items():
        lines += ["", f"static void plant_{name}(double *memory) {{", "    (void)memory;"]
        for routine in routines:
            lines.append(f"    EACH_STAGE(k, {len(routine.stages)}) {{")
            lines += [f"        {statement};" for statement in _statements(places, routine, used)]
            lines.append("    }")
        lines.append("}")
    helpers = [f"BY_LANE(wide_{op.lower()}, {FORMULAS[op]})" for op in sorted(used & {*FORMULAS})]
    return "\n".join([*helpers, *lines, ""])


def _statements(places: Places, routine: Routine, used: set[str]) -> Iterator[str]:
    assert routine.program is not None
    code, constants = routine.program
    names: dict[int, str] = {}
    for line, (index, slot, a, b) in enumerate(code.tolist()):
        operation = OPERATIONS[index]
        if operation in ("INPUT", "OUTPUT"):
            start, _, width = places[routine.places[a][0]]
            place = f"{start + routine.stages.start * width + b}, {width}"
            if operation == "OUTPUT":
                yield f"WRITE({place}, {names[slot]})"
                continue
            value = f"READ({place})"
        elif operation == "CONST":
            value = f"splat({number(constants[a])})"
        else:
            used |= {operation} - OPERATORS.keys()
            formula = OPERATORS.get(operation, f"wide_{operation.lower()}({{a}}, {{b}})")
            value = formula.format(a=names[a], b=names[b])
        names[slot] = f"v{line}"
        yield f"wide v{line} = {value}"


def library(plant: Plant, functions: Mapping[str, Sequence[Routine]]) -> str:
    """One file that defines `run`. It leaves the functions that are not given to the host."""
    texts = solver_files()

    def expanded(name: str) -> str:
        return re.sub(r'#include "(\w+\.h)"', lambda found: expanded(found[1]), texts[name])

    cases = "".join(
        f"    if (function == {FUNCTIONS.index(name)}) {{ plant_{name}(memory); return; }}\n"
        for name in functions
    )
    return f"""{fixed_sizes(plant)}{"".join(map(expanded, HEADERS))}
{plant_functions(plant.places, functions)}
static void evaluate_plant(void *host, double *memory, int function) {{
    const control_problem *outer = host;
{cases}    outer->evaluate(outer->host, memory, function);
}}

static int ask_host(void *host, const control_record *record) {{
    const control_problem *outer = host;
    return outer->monitor(outer->host, record);
}}

#ifdef _WIN32
__declspec(dllexport)
#endif
int run(const control_problem *outer, double *memory, int command) {{
    control_problem problem = *outer;
    problem.host = (void *)outer, problem.evaluate = evaluate_plant, problem.monitor = ask_host;
    return control_run(&problem, memory, command);
}}
"""
