"""One agent's fault costs only that agent; an untraceable one costs only the round."""

import asyncio

import aiohttp
import numpy as np
import pytest

from fogmarket.market import admm
from fogmarket.private import link, protocol
from fogmarket.private.coordinator import RoundFailed, Seat
from fogmarket.private.protocol import FrameKind, pack_floats, unpack_floats
from tests.private.harness import in_a_loop, name_of, token_of, until, venue

ROGUE = name_of(3)


def at(kind, act, step=0):
    """Honest, but for one message."""

    async def send(socket, reply):
        if (reply.kind, reply.step) == (kind, step):
            await act(socket, reply)
        else:
            await socket.send_bytes(reply.pack())

    return send


def edited(change):
    return lambda socket, reply: socket.send_bytes(
        reply._replace(payload=change(reply.payload)).pack()
    )


def bundle(change):
    return at(FrameKind.BUNDLE, edited(lambda raw: pack_floats(change(unpack_floats(raw)))))


def report(act):
    return at(FrameKind.REPORT, act, step=2)


def relabelled(**fields):
    return lambda socket, reply: socket.send_bytes(reply._replace(**fields).pack())


async def twice(socket, reply):
    await socket.send_bytes(reply.pack())
    await socket.send_bytes(reply.pack())


FAULTS = {
    "dies": (report(lambda socket, _: socket.close()), link.DISCONNECTED),
    "dies before its bundle": (
        at(FrameKind.BUNDLE, lambda socket, _: socket.close()),
        link.DISCONNECTED,
    ),
    "text": (report(lambda socket, _: socket.send_str("hello")), link.MALFORMED),
    "no header": (report(lambda socket, _: socket.send_bytes(b"\5")), link.MALFORMED),
    "unknown kind": (report(relabelled(kind=99)), link.MALFORMED),
    "short": (report(edited(lambda raw: raw[:-8])), link.MALFORMED),
    "long": (report(edited(lambda raw: raw + bytes(8))), link.OVERSIZED),
    "huge": (report(edited(lambda _: bytes(protocol.MAX_ANSWER_BYTES))), link.OVERSIZED),
    "twice": (report(twice), link.REPLAYED),
    "earlier iteration": (report(relabelled(step=1)), link.REPLAYED),
    "other round": (report(relabelled(round_id=bytes(16))), link.REPLAYED),
    "key that would break its peers": (
        at(FrameKind.KEY, edited(lambda _: bytes(33))),
        link.MALFORMED,
    ),
    "bundle of NaN": (bundle(lambda amounts: amounts * np.nan), "negative or infinite"),
    "negative bundle": (bundle(lambda amounts: -amounts), "negative or infinite"),
    "bundle beyond the nodes": (bundle(lambda amounts: amounts + 1e300), "larger than a node"),
    "dear bundle": (bundle(lambda amounts: amounts * 1.01), "more than its budget"),
}


async def assert_only_the_rogue_is_dropped(place, reason):
    outcome = await place.clear()
    assert list(outcome.dropped) == [ROGUE]
    assert reason in outcome.dropped[ROGUE]
    assert set(outcome.bundles) == place.coordinator.connected == set(map(name_of, range(3)))
    assert outcome.residual <= 1e-3
    assert (place.units(outcome).sum(axis=1)[:3] > 0).all()


@pytest.mark.parametrize(("send", "reason"), FAULTS.values(), ids=FAULTS)
@in_a_loop
async def test_the_round_restarts_without_a_faulty_agent(tmp_path, send, reason):
    async with venue(tmp_path) as place:
        await place.join(0, 1, 2)
        await place.join(3, send=send)
        await assert_only_the_rogue_is_dropped(place, reason)


async def dawdle(socket, reply):
    await asyncio.sleep(0.5)
    await socket.send_bytes(reply.pack())


@pytest.mark.parametrize(
    "send", [report(lambda *_: asyncio.sleep(0)), dawdle], ids=["silent", "always just in time"]
)
@in_a_loop
async def test_a_stalling_agent_is_not_waited_for(tmp_path, send):
    async with venue(tmp_path, patience=0.8) as place:
        await place.join(0, 1, 2)
        await place.join(3, send=send)
        await assert_only_the_rogue_is_dropped(place, link.STALLED)


@in_a_loop
async def test_a_bundle_on_an_ineligible_node_is_refused(tmp_path):
    async with venue(tmp_path) as place:
        place.seats[3] = Seat(ROGUE, 1.0, np.array([False, True, True]))
        await place.join(0, 1, 2)
        await place.join(3, send=bundle(lambda amounts: amounts + 1e-9))
        await assert_only_the_rogue_is_dropped(place, "not eligible")


@pytest.mark.parametrize(
    ("send", "problem"),
    [
        (report(edited(lambda raw: np.random.default_rng(0).bytes(len(raw)))), "implausible"),
        (bundle(lambda amounts: amounts / 2), "do not add up"),
    ],
    ids=["rubbish report", "other bundle than reported"],
)
@in_a_loop
async def test_what_cannot_be_traced_ends_the_round_and_blames_nobody(tmp_path, send, problem):
    async with venue(tmp_path) as place:
        await place.join(0, 1, 2)
        await place.join(3, send=send)
        with pytest.raises(RoundFailed, match=problem):
            await place.clear()
        assert len(place.coordinator.connected) == 4
        assert place.results == {}
        del place.seats[3]
        assert len((await place.clear()).bundles) == 3


@in_a_loop
async def test_a_round_that_does_not_converge_fails(tmp_path, monkeypatch):
    monkeypatch.setattr(admm.auctioneer, "MOST_ITERATIONS", 2)
    async with venue(tmp_path) as place:
        await place.join(0, 1, 2)
        with pytest.raises(RoundFailed, match="did not converge"):
            await place.clear()


@in_a_loop
async def test_a_cancelled_round_does_not_make_late_answers_replays(tmp_path):
    reached, released = asyncio.Event(), asyncio.Event()

    async def held(socket, reply):
        reached.set()
        await released.wait()
        await socket.send_bytes(reply.pack())

    async with venue(tmp_path) as place:
        await place.join(0, 1, send=report(held))
        clearing = asyncio.create_task(place.clear())
        await reached.wait()
        clearing.cancel()
        await asyncio.gather(clearing, return_exceptions=True)
        released.set()
        assert len((await place.clear()).bundles) == 2


async def refusal(place, name, token):
    async with aiohttp.ClientSession() as session:
        with pytest.raises(aiohttp.WSServerHandshakeError) as refused:
            await place.dial(session, name, token)
    return refused.value.status


@pytest.mark.parametrize("token", [token_of(name_of(1)), "", "é"], ids=["another's", "none", "odd"])
@in_a_loop
async def test_a_wrong_token_is_refused_and_the_rightful_agent_stays(tmp_path, token):
    async with venue(tmp_path) as place:
        await place.join(0)
        assert await refusal(place, name_of(0), token) == 401
        assert list((await place.clear()).bundles) == [name_of(0)]


@in_a_loop
async def test_an_agent_may_return_at_once_after_one_fault_but_not_after_two(tmp_path):
    async with venue(tmp_path) as place:
        for _ in range(2):
            await place.join(3, send=report(twice))
            assert ROGUE in (await place.clear()).dropped
        assert await refusal(place, ROGUE, token_of(ROGUE)) == 429


@in_a_loop
async def test_a_second_agent_of_one_name_replaces_the_first(tmp_path):
    async with venue(tmp_path) as place:
        await place.join(0, send=report(twice))
        await place.join(0)
        await until(place.tasks[0].done)
        assert list((await place.clear()).bundles) == [name_of(0)]
