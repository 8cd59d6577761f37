import re

import casadi as ca
import pytest

from alm.interfaces.ipopt.names import is_ipopt_option
from alm.interfaces.ipopt.options import translate_options


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"tol": "1e-5", "max_iter": "30"}, {"tol": 1e-5, "max_iter": 30}),
        ({"constr_viol_tol": 1e-3}, {"feasibility_tol": 1e-3}),
        ({"tol": 1e-4, "constr_viol_tol": 1e-6}, {"tol": 1e-4, "feasibility_tol": 1e-6}),
        ({"feasibility_tol": "1d-7", "constr_viol_tol": 1e-6}, {"feasibility_tol": 1e-7}),
        ({"max_cpu_time": 3, "max_wall_time": 2.0}, {"max_time": 2.0}),
        ({"print_level": 0, "sb": "yes"}, {"verbose": False}),
        ({"outlev": 5, "maxit": 1e3}, {"verbose": True, "max_iter": 1000}),
        ({"acceptable_tol": 1e-3}, {"acceptable_tol": 1e-3}),
        ({"nlp_scaling_method": "none"}, {"scaling": False}),
        ({"hessian_approximation": "limited-memory", "inner": "pantr"}, {"inner": "pantr"}),
    ],
)
def test_common_options_are_translated(given, expected):
    assert translate_options(given).options == expected


def test_warm_start_switch():
    assert translate_options({"warm_start_init_point": "yes"}).warm_start is True
    assert translate_options({"warm_start_init_point": "no"}).warm_start is False
    assert translate_options({}).warm_start is None


def test_other_options_share_one_warning():
    with pytest.warns(UserWarning, match="linear_solver, mu_init, resto.tol") as caught:
        translate_options({"mu_init": 1, "linear_solver": "ma57", "resto.tol": 1})
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"max_itr": 1}, "did you mean 'max_iter'"),
        ({"mu_stratgy": "adaptive"}, "did you mean 'mu_strategy'"),
        ({"hessian_approximation": "limited_memory"}, "did you mean 'limited-memory'"),
        ({"tol": "small"}, "tol must be a number"),
        ({"constr_viol_tol": 0}, "constr_viol_tol must lie"),
        ({"max_cpu_time": -1}, "max_cpu_time must lie"),
        ({"obj_scaling_factor": -1}, "maximise"),
        ({"obj_scaling_factor": "nan"}, "obj_scaling_factor must lie"),
    ],
)
def test_mistakes_are_named(given, message):
    with pytest.raises(ValueError, match=message):
        translate_options(given)


def test_every_option_that_ipopt_documents_is_known(capfd):
    x = ca.SX.sym("x")
    options = {"print_options_documentation": "yes", "print_options_mode": "doxygen"}
    ca.nlpsol("s", "ipopt", {"x": x, "f": x * x}, {"ipopt": options})(x0=1)
    names = re.findall(r"anchor OPT_(\w+)", capfd.readouterr().out)
    assert len(names) > 100
    assert [name for name in names if not is_ipopt_option(name)] == []
