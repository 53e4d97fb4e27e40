import contextlib
import copy
import json

import pytest

from fogmarket.api.errors import FieldError
from fogmarket.sandbox.builders import pod
from fogmarket.scheduler.arguments import read_bind, read_candidates

POD = pod("team/web", labels={"app": "web"}, schedulerName="fogmarket", tolerations=[{"key": "k"}])
BIND = {"PodName": "web", "PodNamespace": "team", "PodUID": "1", "Node": "a"}
CASES = {
    "a list": (read_candidates, [], "body"),
    "no pod": (read_candidates, {"NodeNames": []}, "Pod"),
    "no nodes": (read_candidates, {"Pod": POD}, "NodeNames"),
    "a number as a name": (read_candidates, {"Pod": POD, "NodeNames": ["a", 1]}, "NodeNames[1]"),
    "a bare node": (
        read_candidates,
        {"Pod": POD, "Nodes": {"items": [{}]}},
        "Nodes.items[0].metadata",
    ),
    "a bad quantity": (
        read_candidates,
        {"Pod": pod("team/web", "lots"), "NodeNames": []},
        "Pod.spec.containers[0].resources.requests.cpu",
    ),
    "no uid": (read_bind, BIND | {"PodUID": ""}, "PodUID"),
    "a path as a name": (read_bind, BIND | {"PodName": "a/b"}, "PodName"),
}


@pytest.mark.parametrize(("read", "body", "field"), CASES.values(), ids=CASES)
def test_a_malformed_request_names_its_field(read, body, field):
    with pytest.raises(FieldError) as raised:
        read(json.dumps(body).encode())
    assert raised.value.field == field


def paths(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield (*path, key)
            yield from paths(value[key], (*path, key))


@pytest.mark.parametrize("wrong", [None, 7, "text", [[]], {"a": {}}], ids=repr)
def test_a_wrong_type_anywhere_is_refused_or_harmless(wrong):
    request = {"Pod": POD, "NodeNames": ["a"]}
    for *parents, last in paths(request):
        body = parent = copy.deepcopy(request)
        for key in parents:
            parent = parent[key]
        parent[last] = wrong
        with contextlib.suppress(FieldError):
            record, names, _ = read_candidates(json.dumps(body).encode())
            texts = [record.namespace, record.uid, *record.labels.values(), *names]
            assert all(isinstance(text, str) for text in texts)
