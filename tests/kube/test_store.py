from types import SimpleNamespace

import pytest

from fogmarket.kube.store import Table


def body(name, version, uid="first"):
    return {"metadata": {"name": name, "uid": uid, "resourceVersion": str(version)}}


@pytest.fixture
def table():
    return Table("Node", lambda each: int(each["metadata"]["resourceVersion"]), lambda *_: None)


def answered(table, answer):
    with table.assuming() as assume:
        assume(answer)


def relist(table, *bodies):
    table.begin_listing()
    for each in bodies:
        table.put(each)
    table.finish_listing({each["metadata"]["name"] for each in bodies})


def test_a_late_event_does_not_undo_the_answer_to_a_write(table):
    answered(table, body("a", 9))
    table.put(body("a", 8))
    assert table.records == {"a": 9}
    table.put(body("a", 9))
    table.put(body("a", 10))
    assert table.records == {"a": 10}


def test_a_late_answer_does_not_bring_back_a_deleted_object(table):
    table.put(body("a", 5))
    with table.assuming() as assume:
        table.put(body("a", 8))
        table.remove(body("a", 9))
        assume(body("a", 8))
    assert table.records == {}


@pytest.mark.parametrize("meanwhile", [[], [6]])
def test_a_write_that_changed_nothing_hides_no_later_event(table, meanwhile):
    table.put(body("a", 5))
    with table.assuming() as assume:
        for version in meanwhile:
            table.put(body("a", version))
        assume(body("a", 5))
    table.put(body("a", 7))
    assert table.records == {"a": 7}


def test_the_late_deletion_of_a_namesake_is_ignored(table):
    answered(table, body("a", 10, uid="second"))
    table.remove(body("a", 9))
    assert table.records == {"a": 10}


def test_a_listing_drops_what_it_lacks_unless_that_is_newer(table):
    table.put(body("gone", 1))
    with table.assuming() as assume:
        table.begin_listing()
        table.put(body("kept", 2))
        answered(table, body("newer", 11))
        table.finish_listing({"kept"})
        assume(body("gone", 3))
    assert table.records == {"kept": 2, "newer": 11}


def test_versions_may_go_backwards(table):
    table.put(body("a", 90))
    table.put(body("deleted", 91))
    table.remove(body("deleted", 92))
    answered(table, body("a", 93))
    relist(table, body("a", 4), body("deleted", 5))
    table.put(body("a", 6))
    assert table.records == {"a": 6, "deleted": 5}


def test_an_object_known_to_be_gone_stays_gone_and_its_namesake_is_seen():
    table = Table("Pod", lambda each: SimpleNamespace(**each["metadata"]), lambda *_: None)
    table.put(body("a", "x"))
    table.assume_gone("a", "first")
    table.put(body("a", "y"))
    assert table.records == {}
    table.put(body("a", "z", uid="second"))
    assert table.records["a"].uid == "second"
