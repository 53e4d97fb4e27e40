"""Rounds between honest agents."""

import numpy as np
import pytest

from fogmarket.api.fogservice import parse_service_spec
from fogmarket.market.certificate import certify
from fogmarket.market.families import paper_setting
from fogmarket.market.model import Market
from fogmarket.private.coordinator import Offer, Seat
from fogmarket.private.masking import Masker
from fogmarket.private.participant import Caution, Participant, TooFewPeers
from fogmarket.private.protocol import (
    Frame,
    FrameKind,
    Invitation,
    ProtocolError,
    Roster,
    pack_floats,
)
from tests.private.harness import RESOURCES, in_a_loop, name_of, until, venue


@in_a_loop
async def test_agents_and_public_services_reach_one_equilibrium(tmp_path):
    base, limits = paper_setting(6, 5), np.full((6, 5), np.inf)
    limits[5] = 2.0
    market = Market(base.capacity, base.demand, base.budget, base.max_units, None, limits)
    public = Market(
        base.capacity, base.demand[3:], base.budget[3:], base.max_units[3:], None, limits[3:]
    )
    async with venue(tmp_path, market) as place:
        await place.join(0, 1, 2)
        outcome = await place.clear(public)
    units = np.vstack([place.units(outcome)[:3], outcome.public_units])
    assert certify(market, units, outcome.prices).passed
    assert units[5] == pytest.approx(2.0, rel=1e-3)
    assert (sum(outcome.bundles.values()) + public.usage(units[3:]) <= market.capacity).all()
    assert max((each * outcome.prices).sum() for each in outcome.bundles.values()) <= 1.001


@in_a_loop
async def test_a_round_starts_warm_only_with_the_same_agents(tmp_path):
    async with venue(tmp_path, paper_setting(4, 10)) as place:
        await place.join(0, 1, 2, 3)
        cold, warm = await place.clear(), await place.clear()
        place.coordinator.expel(name_of(0))
        await place.join(0)
        after_a_restart = await place.clear()
    assert warm.iterations < cold.iterations == after_a_restart.iterations


@pytest.mark.parametrize(("count", "hidden"), [(0, False), (1, False), (2, False), (3, True)])
@in_a_loop
async def test_it_takes_three_agents_to_hide_one(tmp_path, caplog, count, hidden):
    async with venue(tmp_path) as place:
        await place.join(*range(count))
        outcome = await place.clear()
        await until(lambda: len(place.results) == count)
    assert (len(outcome.bundles), outcome.hidden) == (count, hidden)
    assert all(result["hidden"] == hidden for result in place.results.values())
    assert ("this agent is alone" in caplog.text) == (count == 1)


@in_a_loop
async def test_an_agent_that_can_buy_nothing_gets_nothing(tmp_path):
    async with venue(tmp_path) as place:
        place.seats[0] = Seat(name_of(0), 0.0, np.ones(3, bool))
        place.seats[1] = Seat(name_of(1), 1.0, np.zeros(3, bool))
        await place.join(0, 1, 2)
        assert (place.units(await place.clear()).sum(axis=1) > 0).tolist() == [0, 0, 1, 0]
        place.offer = Offer(place.offer.nodes, place.offer.labels, RESOURCES, np.zeros((3, 3)))
        await until(lambda: len(place.results) == 3)
        place.results.clear()
        assert not place.units(await place.clear()).any()
        await until(lambda: len(place.results) == 3)
        assert [result["units"] for result in place.results.values()] == [0, 0, 0]


def invited(caution):
    participant = Participant(parse_service_spec({"baseDemand": {"cpu": 1}}), caution, print)
    terms = {"nodes": ["n"], "labels": [{}], "resources": ["cpu"], "eligible": [True]}
    invitation = Invitation(**terms, capacity=pack_floats([4.0]), budget=1, resumes=None)
    return participant, participant.answer(
        Frame(FrameKind.INVITE, payload=invitation.pack())
    ).payload[:32]


def roster(key, others, peers):
    keys = [key, *(Masker().public_key for _ in range(others))]
    return Frame(FrameKind.ROSTER, payload=Roster(keys=keys, peers=peers, warm=False).pack())


@pytest.mark.parametrize(
    ("caution", "others", "peers"),
    [
        (Caution(), 3, 0),
        (Caution(), 1, -1),
        (Caution(min_peers=3), 7, 2),
        (Caution(min_agents=3), 0, 2),
    ],
)
def test_an_agent_refuses_to_report_with_too_little_cover(caution, others, peers):
    participant, key = invited(caution)
    with pytest.raises(TooFewPeers):
        participant.answer(roster(key, others, peers))
    with pytest.raises(ProtocolError, match="out of turn"):
        participant.answer(Frame(FrameKind.SIGNAL))


def test_an_agent_takes_one_roster_that_must_hold_its_key():
    participant, key = invited(Caution())
    with pytest.raises(ProtocolError):
        participant.answer(roster(Masker().public_key, 2, 2))
    participant.answer(roster(key, 2, 2))
    with pytest.raises(ProtocolError, match="out of turn"):
        participant.answer(roster(key, 0, 2))
