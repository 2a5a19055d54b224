import pytest

import pyomo_mlfp as mlfp

pytest.importorskip("watertap")

from examples import reverse_osmosis


def test_the_network_gives_the_rigorous_optimum():
    with mlfp.replace_ipopt():
        m = reverse_osmosis.initialised_flowsheet()
    verification = reverse_osmosis.optimise_with_a_network(m)
    # IPOPT's optimum of the rigorous flowsheet.
    assert verification.predicted_objective == pytest.approx(0.415514, rel=1e-3)
    assert verification.objective == pytest.approx(0.415514, rel=1e-3)
    assert not verification.failures
