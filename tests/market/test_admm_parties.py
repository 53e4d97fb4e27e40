import numpy as np
import pytest

from fogmarket import Market, certify
from fogmarket.market.admm import REPORT_BOUND, Auctioneer, Bidder, ImplausibleSum, report_size
from fogmarket.market.admm.local import bidders_of
from fogmarket.market.admm.messages import Report, flatten
from fogmarket.market.fitting import trim

MARKET = Market(
    capacity=[[8, 2, 1e7], [16, 0, 1e7]],
    demand=[[1, 1, 1], [1, 0, 1], [4, 1, 1], [1, 0, 0]],
    budget=[1, 1000, 2, 0],
    max_units=[np.inf, 18, np.inf, 1],
)


def parties():
    return Auctioneer(MARKET.capacity, MARKET.budget), bidders_of(MARKET)


def run(auctioneer, bidders):
    while not auctioneer.done:
        reports = np.array([bidder.step(auctioneer.signal) for bidder in bidders])
        assert reports.shape[1] == report_size(MARKET.capacity.shape)
        assert np.abs(reports).max() <= REPORT_BOUND
        auctioneer.absorb(np.round(reports * 2**36).sum(axis=0) / 2**36)
    return np.array([bidder.units for bidder in bidders])


def test_sums_in_fixed_point_are_enough():
    auctioneer, bidders = parties()
    units = run(auctioneer, bidders)
    assert certify(MARKET, trim(MARKET, units), auctioneer.prices).passed
    assert sum(bidder.bundle for bidder in bidders) == pytest.approx(auctioneer.demanded, abs=1e-3)
    assert not auctioneer.prices[:, 2].any()


def test_a_cold_signal_makes_bidders_forget():
    auctioneer, bidders = parties()
    units = run(auctioneer, bidders)
    assert np.array_equal(run(parties()[0], bidders), units)
    assert np.array_equal(run(parties()[0], bidders_of(MARKET, bidders)), units)


def test_a_newcomer_can_join_a_warm_round():
    auctioneer, bidders = parties()
    run(auctioneer, bidders)
    warm = Auctioneer(MARKET.capacity, MARKET.budget, auctioneer)
    units = run(warm, (parties()[1][0], *bidders_of(MARKET, bidders)[1:]))
    assert certify(MARKET, trim(MARKET, units), warm.prices).passed


def test_state_from_other_nodes_is_ignored():
    small, bidder = Auctioneer([[1, 1, 1]], [1]), Bidder([[1, 1, 1]], [1, 1, 1], 1)
    small.absorb(bidder.step(small.signal))
    auctioneer = Auctioneer(MARKET.capacity, MARKET.budget, small)
    assert np.array_equal(run(auctioneer, bidders_of(MARKET, (bidder,) * 4)), run(*parties()))


def test_a_market_without_nodes_is_done_at_once():
    auctioneer = Auctioneer(np.zeros((0, 2)), [1])
    auctioneer.absorb(Bidder(np.zeros((0, 2)), [1, 1], 1).step(auctioneer.signal))
    assert auctioneer.done


@pytest.mark.parametrize(
    ("field", "index", "value", "message"),
    [
        ("bundle", (0, 0), np.nan, "not finite"),
        ("move", (0, 0), 1e9, "out of range"),
        ("bundle", (0, 0), -0.01, "negative bundle"),
        ("bundle", (0, 0), 9, "more than all can ask for"),
        ("bundle", (1, 1), 0.01, "no capacity"),
        ("sharp_violation", (), -1, "negative square"),
        ("response", (0, 1), 1e4, "rises with prices"),
        ("log_rho", (), 1e3, "impossible rho"),
    ],
)
def test_an_implausible_sum_is_refused_and_changes_nothing(field, index, value, message):
    auctioneer, bidders = parties()
    signal = auctioneer.signal
    report = Report.read(sum(bidder.step(signal) for bidder in bidders), MARKET.capacity.shape)
    getattr(report, field)[index] = value
    with pytest.raises(ImplausibleSum, match=message):
        auctioneer.absorb(flatten(report))
    assert np.array_equal(auctioneer.signal, signal)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        pytest.param(lambda signal: signal[1:], "must have shape", id="short"),
        pytest.param(lambda signal: signal + np.inf, "not finite", id="infinite"),
        pytest.param(lambda signal: signal * 0, "must be positive", id="zeros"),
    ],
)
def test_a_malformed_signal_is_refused(spoil, message):
    auctioneer, bidders = parties()
    with pytest.raises(ValueError, match=message):
        bidders[0].step(spoil(auctioneer.signal))
