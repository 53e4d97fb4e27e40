import pytest

from tests.support.cluster import consistently, eventually, unavailable


def test_eventually_waits_for_a_truthy_value():
    values = iter([None, [], False, "found"])
    assert eventually(lambda: next(values)) == "found"


def test_eventually_waits_for_asserts_to_pass():
    values = [1, 2, 3]

    def check():
        assert values.pop() == 2

    eventually(check)
    assert values == [1]


def test_eventually_waits_for_a_missing_field_and_names_it_in_the_end():
    bodies = iter([{}, {"status": []}, {"status": ["found"]}])
    assert eventually(lambda: next(bodies)["status"][0]) == "found"
    with pytest.raises(KeyError, match="status"):
        eventually(lambda: {}["status"], timeout=0)


def test_a_lookup_that_finds_nothing_does_not_pass():
    def lookup():
        return {}.get("key")

    with pytest.raises(AssertionError, match="lookup returned None"):
        eventually(lookup, timeout=0)


def test_consistently_fails_on_a_later_lapse():
    values = iter([True, True, False])
    with pytest.raises(AssertionError, match="returned False"):
        consistently(lambda: next(values), 30)


@pytest.mark.parametrize(("ci", "outcome"), [("true", pytest.fail), ("", pytest.skip)])
def test_a_missing_cluster_fails_in_ci_and_skips_elsewhere(monkeypatch, ci, outcome):
    monkeypatch.setenv("CI", ci)
    with pytest.raises((pytest.fail.Exception, pytest.skip.Exception)) as raised:
        unavailable("no cluster")
    assert raised.type is outcome.Exception
