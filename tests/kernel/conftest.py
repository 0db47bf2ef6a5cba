import pytest

from tests.kernel.chip import simulated_chip


@pytest.fixture
def chip():
    """A Pi 4's chip that is not the first, as after a kernel update."""
    with simulated_chip("expander"), simulated_chip("pinctrl-bcm2711") as chip:
        yield chip
