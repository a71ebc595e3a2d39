"""A few seeds of each family. `python -m generated` runs many."""

import pytest
from generated import draw, judge

SEEDS = {
    "ringing": [14, 28, 238],
    "pulses": [22, 36, 64, 12342, 50919],
    "instabilities": [9, 93, 1073],
    "components": [3, 73, 143],
    "switches": [25, 53, 74, 2454],
    "abel": [33, 75, 110],
    "start": [20, 55, 174],
}


@pytest.mark.parametrize(
    ("family", "seed"), [(family, seed) for family, seeds in SEEDS.items() for seed in seeds]
)
def test_the_defaults_meet_the_tolerance(family, seed):
    case = draw(seed)
    assert case.family == family
    verdict = judge(case)
    assert not verdict.refusal and verdict.excess <= 10, f"{case}\n{verdict}"
