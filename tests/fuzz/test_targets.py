"""Without atheris: each fuzz target still runs, and its seeds reach the code that it is there for."""

import pytest

from tests.fuzz.target import TARGETS, load_targets

load_targets()


@pytest.mark.parametrize("name", TARGETS)
def test_the_seeds_pass_and_reach_their_code(name, monkeypatch):
    monkeypatch.setenv("GPIOZERO_PIN_FACTORY", "mock")
    target = TARGETS[name]
    seeds = target.seeds()
    for seed in seeds:
        target.attempt(seed)
    assert target.unreached(seeds)[0] == []
