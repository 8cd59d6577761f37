"""An IDAES flowsheet with a recycle, written for IPOPT: `alm run examples/idaes_recycle.py`.

A feed of benzene and toluene is heated and flashed. Part of the liquid is sent back to the mixer.
The flowsheet is initialised unit by unit around the torn recycle, simulated, and then optimised for
the least heat that still gives the vapour its flow and purity. It needs `pip install idaes-pse`.
"""

import logging

import pyomo.environ as pyo
from idaes.core import FlowsheetBlock
from idaes.core.solvers import get_solver
from idaes.core.util.model_statistics import degrees_of_freedom
from idaes.models.properties.activity_coeff_models.BTX_activity_coeff_VLE import BTXParameterBlock
from idaes.models.unit_models import Flash, Heater, Mixer, MomentumMixingType, Separator
from pyomo.network import Arc, SequentialDecomposition

PRESSURE = 101_325.0  # Pa


def build():
    m = pyo.ConcreteModel("recycle")
    fs = m.fs = FlowsheetBlock(dynamic=False)
    fs.properties = BTXParameterBlock(valid_phase=("Liq", "Vap"), activity_coeff_model="Ideal")
    ideal = {"property_package": fs.properties}
    fs.mixer = Mixer(
        inlet_list=["feed", "recycle"], momentum_mixing_type=MomentumMixingType.none, **ideal
    )
    fs.heater = Heater(**ideal)
    fs.flash = Flash(**ideal)
    fs.splitter = Separator(outlet_list=["recycle", "bottoms"], **ideal)
    fs.mixed = Arc(source=fs.mixer.outlet, destination=fs.heater.inlet)
    fs.heated = Arc(source=fs.heater.outlet, destination=fs.flash.inlet)
    fs.liquid = Arc(source=fs.flash.liq_outlet, destination=fs.splitter.inlet)
    fs.returned = Arc(source=fs.splitter.recycle, destination=fs.mixer.recycle)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)

    feed = fs.mixer.feed
    feed.flow_mol.fix(1.0)
    feed.temperature.fix(340.0)
    feed.pressure.fix(PRESSURE)
    feed.mole_frac_comp.fix(0.5)
    fs.mixer.outlet.pressure.fix(PRESSURE)
    fs.heater.outlet.temperature.fix(368.0)
    fs.flash.heat_duty.fix(0.0)
    fs.flash.deltaP.fix(0.0)
    fs.splitter.split_fraction[0, "recycle"].fix(0.4)
    assert degrees_of_freedom(m) == 0
    return m


def initialise(m):
    def initialise_unit(unit):
        unit.initialize(outlvl=logging.ERROR)

    sequence = SequentialDecomposition(tear_method="Wegstein", iterLim=3, tear_set=[m.fs.returned])
    guess = {
        "flow_mol": {0: 0.4},
        "temperature": {0: 368.0},
        "pressure": {0: PRESSURE},
        "mole_frac_comp": {(0, "benzene"): 0.4, (0, "toluene"): 0.6},
    }
    sequence.set_guesses_for(m.fs.mixer.recycle, guess)
    sequence.run(m, initialise_unit)


def solve_and_report(title, m):
    pyo.assert_optimal_termination(get_solver().solve(m))
    fs, vapour = m.fs, m.fs.flash.vap_outlet
    print(
        f"{title}: {fs.heater.heat_duty[0].value / 1e3:.3f} kW "
        f"at {fs.heater.outlet.temperature[0].value:.2f} K give "
        f"{pyo.value(vapour.flow_mol[0]):.4f} mol/s of vapour "
        f"with {pyo.value(vapour.mole_frac_comp[0, 'benzene']):.2%} benzene; "
        f"{fs.splitter.split_fraction[0, 'recycle'].value:.0%} of the liquid returns"
    )


if __name__ == "__main__":
    m = build()
    initialise(m)
    solve_and_report("simulated", m)

    fs, vapour = m.fs, m.fs.flash.vap_outlet
    fs.heater.outlet.temperature.unfix()
    returned = fs.splitter.split_fraction[0, "recycle"]
    returned.unfix()
    returned.bounds = (0.1, 0.8)
    fs.production = pyo.Constraint(expr=vapour.flow_mol[0] >= 0.3)
    fs.purity = pyo.Constraint(expr=vapour.mole_frac_comp[0, "benzene"] >= 0.62)
    fs.cost = pyo.Objective(expr=fs.heater.heat_duty[0] / 1e3 + (returned - 0.25) ** 2)
    solve_and_report("optimised", m)
