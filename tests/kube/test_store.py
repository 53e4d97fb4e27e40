import pytest

from fogmarket.kube.store import Table


def body(name, version):
    return {"metadata": {"name": name, "resourceVersion": str(version)}}


@pytest.fixture
def table():
    return Table("Node", lambda each: int(each["metadata"]["resourceVersion"]), lambda *_: None)


def test_a_late_event_does_not_undo_the_answer_to_a_write(table):
    table.put(body("a", 9))
    table.put(body("a", 8))
    assert table.records == {"a": 9}


def test_a_late_answer_does_not_bring_back_a_deleted_object(table):
    table.put(body("a", 5))
    table.remove(body("a", 9))
    table.put(body("a", 8))
    assert table.records == {}


def test_the_late_deletion_of_a_namesake_is_ignored(table):
    table.put(body("a", 10))
    table.remove(body("a", 9))
    assert table.records == {"a": 10}


def test_a_listing_drops_what_it_lacks_unless_that_is_newer(table):
    for name, version in ("gone", 1), ("kept", 2), ("newer", 11):
        table.put(body(name, version))
    table.finish_listing({"kept"}, 10)
    table.put(body("gone", 3))
    assert table.records == {"kept": 2, "newer": 11}
