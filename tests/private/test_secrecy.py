"""What reaches the coordinator is noise, and the noise does not change the answer."""

import asyncio
import json
import subprocess
import sys
from collections import defaultdict
from contextlib import ExitStack
from itertools import combinations

import numpy as np
import pytest
from scipy.stats import chi2

from fogmarket.market.certificate import certify
from fogmarket.market.clearing import solve
from fogmarket.market.families import paper_setting
from fogmarket.private import masking, tls
from fogmarket.private.link import Link
from fogmarket.private.protocol import FrameKind
from fogmarket.sandbox.credentials import write_credentials
from tests.private.harness import in_a_loop, name_of, until, venue

MARKET = paper_setting(8, 40)
EVERYONE = range(8)
FALSE_ALARM = 1e-15
"""For each of under 300 samples, as the masks cannot be seeded."""


@pytest.fixture
def received(monkeypatch):
    """Each agent's frames. A link ends on anything that does not pass through here."""
    frames, take = defaultdict(list), Link._take

    def recording(link, frame):
        frames[link.name].append(frame)
        return take(link, frame)

    monkeypatch.setattr(Link, "_take", recording)
    return frames


def is_uniform(words):
    """By every byte of the words, each of which must be spread evenly."""
    columns = np.ascontiguousarray(words).view(np.uint8).reshape(-1, 8).T
    counts = np.array([np.bincount(column, minlength=256) for column in columns])
    expected = words.size / 256
    assert expected > 20, "too small a sample for the chi-squared approximation"
    return ((counts - expected) ** 2 / expected).sum() < chi2.isf(FALSE_ALARM, 8 * 255)


def leaks(received):
    reports = []
    for key, *between, bundle in received.values():
        assert (key.kind, len(key.payload), bundle.kind) == (FrameKind.KEY, 33, FrameKind.BUNDLE)
        assert {frame.kind for frame in between} == {FrameKind.REPORT}
        reports.append([np.frombuffer(frame.payload, masking.WORD) for frame in between])
    reports = np.array(reports)
    assert len(reports) == 8
    assert not is_uniform(reports.sum(axis=0)), "the sum of all is meant to be read"
    groups = [list(group) for size in range(2, 8) for group in combinations(EVERYONE, size)]
    samples = {
        "reports": list(reports),
        "changes between iterations": list(np.diff(reports, axis=1)),
        "sums of some agents": [reports[group].sum(axis=0) for group in groups],
    }
    return {name for name, each in samples.items() if not all(map(is_uniform, each))}


def without_masks(key, iteration, size):
    return np.zeros(size, np.uint64)


def with_one_mask(key, iteration, size, keystream=masking.keystream):
    return keystream(key, 0, size)


async def clear_in_this_process(directory):
    async with venue(directory, MARKET) as place:
        await place.join(*EVERYONE)
        return await place.clear()


def start_agent(stack, settings, authority):
    command = [sys.executable, "-m", "fogmarket", "agent", "-v", f"--name={settings.name}"]
    command += [f"--demand={settings.demand}", f"--coordinator={settings.coordinator}"]
    command += [f"--token-file={settings.token_file}", f"--result={settings.result}"]
    command += [f"--ca-file={authority}"]
    process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
    stack.callback(process.kill)
    return process


@in_a_loop
async def test_eight_processes_reach_the_unmasked_answer_and_show_only_noise(
    tmp_path, received, monkeypatch
):
    keys = write_credentials(tmp_path)
    context = tls.server_context(keys.certificate, keys.key)
    with ExitStack() as stack:
        async with venue(tmp_path, MARKET, context, patience=30) as place:
            settings = [place.settings(index) for index in EVERYONE]
            processes = [start_agent(stack, each, keys.authority) for each in settings]
            await place.seated(*EVERYONE)
            outcome = await place.clear()
            await until(lambda: all(each.result.exists() for each in settings))
            assert leaks(received) == set()

            processes[0].kill()
            after_a_death = await place.clear()
            assert set(after_a_death.bundles) == set(map(name_of, EVERYONE[1:]))
            for process in processes[1:]:
                process.terminate()
            logs = [(await asyncio.to_thread(each.communicate))[1] for each in processes]
    assert [process.returncode for process in processes[1:]] == [0] * 7

    units = place.units(outcome)
    assert outcome.hidden
    assert certify(MARKET, units, outcome.prices).passed
    assert units.sum(axis=1) == pytest.approx(solve(MARKET).total_units, rel=1e-3)
    assert json.loads(settings[0].result.read_text())["units"] == pytest.approx(units[0].sum())
    for log in logs:
        said = {line.split(" ", 3)[3].partition(" https")[0] for line in log.splitlines()}
        assert said == {"connected to", "a round has settled"}

    monkeypatch.setattr(masking, "keystream", without_masks)
    unmasked = await clear_in_this_process(tmp_path)
    assert np.array_equal(unmasked.prices, outcome.prices)
    assert np.array_equal(place.units(unmasked), units)


@pytest.mark.parametrize(
    ("sabotage", "found"),
    [
        (without_masks, {"reports", "changes between iterations", "sums of some agents"}),
        (with_one_mask, {"changes between iterations"}),
    ],
    ids=["off", "reused"],
)
@in_a_loop
async def test_the_check_fails_with_bad_masks(tmp_path, received, monkeypatch, sabotage, found):
    monkeypatch.setattr(masking, "keystream", sabotage)
    await clear_in_this_process(tmp_path)
    assert leaks(received) >= found


@in_a_loop
async def test_every_round_has_new_keys(tmp_path, received):
    async with venue(tmp_path) as place:
        await place.join(0, 1, 2)
        await place.clear()
        await place.clear()
    frames = [frame for each in received.values() for frame in each]
    assert len({frame.payload[:32] for frame in frames if frame.kind is FrameKind.KEY}) == 6


@pytest.mark.parametrize(("count", "peers"), [(1, 2), (2, 1), (3, 2), (8, 1), (8, 3), (5, 99)])
def test_masks_cancel_exactly_in_a_ring(count, peers):
    values = np.random.default_rng(count).uniform(-masking.BOUND, masking.BOUND, (count, 50))
    maskers = [masking.Masker() for _ in values]
    for position, masker in enumerate(maskers):
        chosen = masking.neighbours(position, count, peers)
        assert len(chosen) == min(2 * peers, count - 1)
        masker.pair_with([maskers[peer].public_key for peer in chosen], b"round")
    masked = [masker.mask(row) for masker, row in zip(maskers, values, strict=True)]
    total = masking.masked_sum(masked, 50)
    assert np.array_equal(total, masking.decode(masking.encode(values).sum(axis=0)))
    assert total == pytest.approx(values.sum(axis=0), abs=count * 2.0**-33)


def test_the_largest_sum_does_not_overflow():
    extremes = np.array([-masking.BOUND, masking.BOUND])
    reports = [masking.encode(extremes).tobytes()] * masking.MAX_AGENTS
    assert np.array_equal(masking.masked_sum(reports, 2), extremes * masking.MAX_AGENTS)


@pytest.mark.parametrize("value", [np.nan, np.inf, masking.BOUND + 1, -masking.BOUND - 1])
def test_a_value_that_could_overflow_is_refused(value):
    with pytest.raises(ValueError, match="within 65536"):
        masking.encode(np.array([value]))
