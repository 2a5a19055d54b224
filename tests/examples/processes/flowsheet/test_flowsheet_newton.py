import math

import pytest

from examples.processes.flowsheet.newton import NotConvergedError, Simulator
from examples.processes.flowsheet.system import exp


def logarithm(system, settings):
    unknown = system.unknown(("unknown", 1), 0.0, -5.0, 5.0)
    system.require(("equation", 1), exp(unknown) - settings[0])
    return {"logarithm": unknown}


def test_the_root_is_found_far_from_the_nominal_settings():
    assert Simulator(logarithm, [1.0]).outputs([140.0]) == pytest.approx(
        {"logarithm": math.log(140)}
    )


@pytest.mark.parametrize("setting", [-1.0, 1e3, math.nan])
def test_a_run_without_a_root_in_range_raises_and_spoils_no_later_run(setting):
    simulator = Simulator(logarithm, [1.0])
    with pytest.raises(NotConvergedError, match="No steady state"):
        simulator.outputs([setting])
    assert simulator.state([math.e]) == pytest.approx({("unknown", 1): 1.0})


def test_nominal_settings_without_a_root_are_refused():
    with pytest.raises(NotConvergedError, match="nominal"):
        Simulator(logarithm, [-1.0])
