"""Every shortcut gives what the definition gives, on whole desks that are drawn at random. DESKS=1000 runs it long."""

import os
from collections import Counter

import pytest

from tests.definition.checks import CHECKS
from tests.definition.desks import KINDS, covering_desks, desk_of

_BATCH, _DESKS = len(KINDS), int(os.environ.get("DESKS", "48"))


@pytest.mark.parametrize("check", CHECKS)
def test_a_dozen_desks_are_held_to_the_definition(check):
    hold(range(_BATCH), check)


@pytest.mark.slow
@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize("first", range(_BATCH, _DESKS, _BATCH))
def test_more_desks_are_held_to_it(first, check):
    hold(range(first, first + _BATCH), check)


@pytest.mark.slow
@pytest.mark.parametrize("check", CHECKS)
def test_so_is_the_first_desk_to_use_each_field(check):
    hold([seed for seed in covering_desks() if seed >= _DESKS] or range(_BATCH), check)


def hold(seeds, check):
    made = Counter()
    for seed in seeds:
        try:
            made += check(desk_of(seed))
        except AssertionError as error:
            error.add_note(f"The desk is desk_of({seed}).")
            raise
    assert made["compared"] > 0.6 * made["drawn"], "too few comparisons could be made"
