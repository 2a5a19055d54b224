from pytest import approx

from examples.trained_network import main


def test_it_finds_the_optimum_of_the_function_that_was_learnt():
    assert [x.value for x in main().x.values()] == approx([0.5, 0.5], abs=0.05)
