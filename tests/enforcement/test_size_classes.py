import random

import pytest

from fogmarket.enforcement.size_classes import MAX_CLASSES, capacities, classify, weights
from tests.support.routes import usable


def usable_part(units, classes):
    found = weights(capacities(units, classes))
    assert len(found) <= MAX_CLASSES
    assert all(0 < weight <= 1_000_000 for weight in found.values())
    return usable([(w, [units[p] for p in units if classes[p] == n]) for n, w in found.items()])


@pytest.mark.parametrize(
    ("pods", "least"), [(1, 0.97), (16, 0.97), (17, 0.9), (40, 0.9), (3000, 0.9)]
)
def test_nearly_all_units_are_usable_as_pods_come_go_and_change(pods, least):
    chance, classes = random.Random(pods), {}
    units = {f"p{n}": chance.uniform(1, 47) for n in range(pods)}
    for step in range(60 if pods < 100 else 1):
        classes = classify(units, classes)
        assert usable_part(units, classes) >= least
        assert classify(units, classes) == classes
        units.pop(chance.choice(sorted(units)))
        units[f"new{step}"] = chance.uniform(1, 47)
        units[chance.choice(sorted(units))] = chance.uniform(1, 47)


def test_pods_that_shared_a_class_get_their_own_once_there_are_few():
    units = {"a": 1, "b": 20, "c": 40}
    classes = classify(units, dict.fromkeys(units, 3))
    assert (len(set(classes.values())), sum(each == 3 for each in classes.values())) == (3, 1)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e12])
def test_units_of_any_magnitude_give_valid_weights(scale):
    units = {"a": scale, "b": 7 * scale}
    assert usable_part(units, classify(units, {})) > 0.999
