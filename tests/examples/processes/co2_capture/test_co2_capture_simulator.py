"""The steady states, with the balances added up again from each stage's state."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from examples.processes.co2_capture import properties
from examples.processes.co2_capture.simulator import BOX, simulate, steady_state

MASSES = np.array([16.04246, 44.0095, 18.01528, 119.16222])
in_the_box = st.tuples(*(st.floats(*bounds) for bounds in BOX.values()))


def stream(phase, flows, temperature):
    """The four flows in kmol/h, then the enthalpy flow in kW."""
    return np.append(flows, getattr(properties, f"{phase}_enthalpy")(flows, temperature) / 3.6)


def leaving(state, phase, *place):
    fractions = np.array([state[f"{phase}_fraction", *place, name] for name in properties.NAMES])
    return stream(phase, state[f"{phase}_flow", *place] * fractions, state["temperature", *place])


def check_column(state, column, stages, liquid_feed, gas_feed):
    """Check what must balance within it; return the heat that the drum and the bottom need."""
    trays = math.ceil(stages) - 1
    places = [*range(trays + 1), "bottom"]
    falling = np.array([leaving(state, "liquid", column, place) for place in places])
    rising = np.array([leaving(state, "vapour", column, place) for place in places])
    treated = stages - trays
    falling[trays] = treated * falling[trays] + (1 - treated) * falling[trays - 1]
    rising[trays] = treated * rising[trays] + (1 - treated) * rising[-1]
    surplus = -falling - rising
    surplus[1:] += falling[:-1]
    surplus[:-1] += rising[1:]
    surplus[1] += liquid_feed
    surplus[-1] += gas_feed
    assert np.abs(surplus[:, :4]).max() < 1e-8
    assert np.abs(surplus[1:-1, 4]).max() < 1e-8
    return -surplus[0, 4], -surplus[-1, 4]


@given(in_the_box)
def test_every_stage_and_the_plant_conserve_mass_and_energy(decisions):
    amine, absorber_stages, stripper_stages = decisions
    state, outputs = steady_state(decisions), simulate(decisions)
    rich, hot_lean = (leaving(state, "liquid", c, "bottom") for c in ("absorber", "stripper"))
    solvent = 1000 * amine * np.array([0.55 / 0.45, 1]) / MASSES[2:]
    lean = stream("liquid", np.append(hot_lean[:2], solvent), 313.15)
    warm_lean = stream("liquid", hot_lean[:4], state["temperature", "absorber", "bottom"] + 10)
    biogas = stream("vapour", [27, 18, 0, 0], 313.15)

    first_drum, absorber_heat = check_column(state, "absorber", absorber_stages, lean, biogas)
    hot_rich = rich + hot_lean - warm_lean
    second_drum, reboiler = check_column(state, "stripper", stripper_stages, hot_rich, 0)
    methane, co2 = (leaving(state, "vapour", column, 0) for column in ("absorber", "stripper"))
    water_lost = (methane + co2)[2]
    make_up = stream("liquid", [0, 0, water_lost, 1000 * outputs["make_up"] / MASSES[3]], 313.15)
    cooler = lean - warm_lean - make_up
    plant = biogas + make_up - methane - co2
    plant[4] += outputs["heating"] + outputs["cooling"]

    assert np.abs([absorber_heat, *cooler[:4], *plant]).max() < 1e-8
    assert outputs["heating"] == pytest.approx(reboiler, abs=1e-8)
    assert outputs["cooling"] == pytest.approx(first_drum + second_drum + cooler[4], abs=1e-8)
    assert outputs["make_up"] * 1000 == pytest.approx((methane + co2)[3] * MASSES[3], abs=1e-20)
    assert outputs["methane_purity"] == pytest.approx(
        methane[0] * MASSES[0] / (methane[:4] @ MASSES)
    )
    assert outputs["lean_co2"] == pytest.approx(lean[1] * MASSES[1] / (lean[:4] @ MASSES))


@pytest.mark.parametrize("whole", [(4.2, 4, 6.5), (4.2, 3.5, 4)])
def test_the_outputs_are_continuous_across_a_whole_number_of_stages(whole):
    fewer, more = (simulate(np.add(whole, [0, shift, shift])) for shift in (-1e-7, 1e-7))
    assert fewer == pytest.approx(more, rel=1e-6)


def test_more_solvent_or_more_stages_purify_more():
    base = np.array([4.0, 3.2, 3.2])
    for change in 0.2 * np.eye(3):
        assert simulate(base + change)["methane_purity"] > simulate(base)["methane_purity"]


@settings(max_examples=5)
@given(in_the_box)
def test_a_run_does_not_depend_on_the_run_before(other):
    first = simulate((4.5, 3.3, 9.1))
    simulate(other)
    assert simulate((4.5, 3.3, 9.1)) == first


@pytest.mark.parametrize(
    ("decisions", "message"),
    [((0, 4, 4), "positive number"), ((4, 4), "each of amine"), ((4, 7, 4), "2 to 6 stages")],
)
def test_plants_that_are_not_covered_are_refused(decisions, message):
    with pytest.raises(ValueError, match=message):
        simulate(decisions)
