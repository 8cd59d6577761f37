"""Read the options dictionary of `casadi.nlpsol`."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca

from alm._validation import require_count, unknown_name
from alm.interfaces.ipopt.audience import warn_once
from alm.interfaces.ipopt.names import IPOPT_NAMES
from alm.interfaces.ipopt.options import Translation, parsed, translate_options
from alm.options import Options

# These steer CasADi's own printing and bookkeeping, or ask for what is always done here.
_WITHOUT_EFFECT = """
bound_consistency calc_f calc_g calc_lam_x calc_multipliers detect_simple_bounds equality expand
gather_stats ignore_check_vec inputs_check jit_cleanup jit_name jit_temp_suffix postpone_expand
print_time record_time show_eval_warnings verbose verbose_init warn_initial_bounds
"""
_IGNORED = """
ad_weight ad_weight_sp always_inline cache clip_inactive_lam codegen_options common_options compiler
con_integer_md con_numeric_md con_string_md convexify_margin convexify_strategy custom_jacobian
der_options derivative_of dump dump_dir dump_format dump_in dump_out enable_fd enable_forward
enable_jacobian enable_reverse eval_errors_fatal external_transform fd_method fd_options
forward_options grad_f hess_lag inactive_lam_strategy inactive_lam_value is_diff_in is_diff_out
iteration_callback_ignore_errors jac_g jac_penalty jacobian_options jit_options jit_serialize max_io
max_iter_eig max_num_dir min_lam monitor never_inline nonlinear_variables oracle_options
pass_nonlinear_variables post_expand post_expand_options print_canonical print_in print_out
regularity_check reverse_options sens_force_equality sens_linsol sens_linsol_options
specific_options user_data var_integer_md var_numeric_md var_string_md
"""
_SOLVERS = ("ipopt", "alm")  # the later one wins


@dataclass(frozen=True)
class NlpsolOptions:
    translation: Translation
    compile: bool
    error_on_fail: bool
    calc_lam_p: bool
    iteration_callback: Any
    iteration_callback_step: int


def read_options(opts: Mapping[str, Any] | None) -> NlpsolOptions:
    """The solver's options come nested, as {"alm": {"tol": …}}, or dotted, as {"alm.tol": …}."""
    if not isinstance(opts, Mapping | None):
        raise TypeError(f"opts must be a dictionary, not {type(opts).__name__}")
    rest = dict(opts or {})
    own: dict[str, Any] = {}
    for prefix in _SOLVERS:
        if not isinstance(nested := rest.pop(prefix, {}), Mapping):
            raise TypeError(f"opts[{prefix!r}] must be a dictionary, not {type(nested).__name__}")
        own |= nested
        for name in [name for name in rest if str(name).startswith(f"{prefix}.")]:
            own[name.removeprefix(f"{prefix}.")] = rest.pop(name)
    compiled = _switch("compile", own.pop("compile", False))
    translation = translate_options(own, file="yields", may_maximize=True)

    if integers := sum(map(bool, rest.pop("discrete", ()))):
        warnings.warn(f"{integers} integer variables are relaxed to continuous ones", stacklevel=4)
    defaults = {
        "jit": False,
        "error_on_fail": False,
        "calc_lam_p": True,
        "no_nlp_grad": False,
        "iteration_callback": None,
        "iteration_callback_step": 1,
    }
    given: dict[str, Any] = {name: rest.pop(name, value) for name, value in defaults.items()}
    require_count("iteration_callback_step", given["iteration_callback_step"], 1)
    if not isinstance(callback := given["iteration_callback"], ca.Function | None):
        raise TypeError(f"iteration_callback must be a casadi.Callback, not {callback!r:.60}")
    on = {name: _switch(name, given[name]) for name in given if isinstance(defaults[name], bool)}

    harmless, ignored = set(_WITHOUT_EFFECT.split()), set(_IGNORED.split())
    for name in rest.keys() - harmless - ignored:
        if name in IPOPT_NAMES or name in Options.names():
            raise ValueError(f"{name!r} is an option of the solver: write 'alm.{name}'")
        raise unknown_name("option", name, {*harmless, *ignored, *defaults, *_SOLVERS, "discrete"})
    warn_once("alm ignores these options of CasADi", rest.keys() & ignored)
    return NlpsolOptions(
        translation=translation,
        compile=compiled or on["jit"],
        error_on_fail=on["error_on_fail"],
        calc_lam_p=on["calc_lam_p"] and not on["no_nlp_grad"],
        iteration_callback=callback,
        iteration_callback_step=given["iteration_callback_step"],
    )


def _switch(name: str, value: Any) -> bool:
    return bool(parsed(name, value, bool))
