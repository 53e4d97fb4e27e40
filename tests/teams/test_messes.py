"""A few seeds. `benchmarks/messes.py` plays a hundred."""

import pytest

from tests.support.messes import play_contested, play_with_room


@pytest.mark.parametrize("seed", range(2))
def test_with_room_for_all_what_runs_under_the_plain_scheduler_runs_under_ours(teams, market, seed):
    problems, pods = play_with_room(teams, market.operator, seed)
    assert problems == []
    assert pods > 0


@pytest.mark.parametrize("seed", [2, 4])
def test_when_contested_every_eviction_makes_room_that_is_used_and_then_nothing_moves(
    teams, market, seed
):
    problems, evicted = play_contested(teams, market.operator, seed)
    assert problems == []
    assert evicted > 0
