import asyncio
import json

import pytest

from fogmarket.kube.client import read_events
from fogmarket.kube.errors import ApiError
from fogmarket.kube.store import Table


def event(kind, name, version):
    return {"type": kind, "object": {"metadata": {"name": name, "resourceVersion": str(version)}}}


@pytest.mark.parametrize("chunk_size", [7, 10_000])
def test_changes_reach_the_store_however_they_are_cut_and_an_error_ends_the_watch(chunk_size):
    expired = {"type": "ERROR", "object": {"code": 410}}
    changes = [("ADDED", "a", 1), ("ADDED", "odd", 2), ("ADDED", "b", 3), ("DELETED", "a", 4)]
    text = "".join(json.dumps(each) + "\n" for each in [*(event(*c) for c in changes), expired])
    table = Table("Node", lambda body: {"a": 1, "b": 2}[body["metadata"]["name"]], lambda *_: None)

    async def chunks():
        for start in range(0, len(text), chunk_size):
            yield text[start : start + chunk_size].encode()

    async def read():
        async for each in read_events(chunks()):
            (table.remove if each["type"] == "DELETED" else table.put)(each["object"])

    with pytest.raises(ApiError) as error:
        asyncio.run(read())
    assert table.records == {"b": 2}
    assert error.value.status == 410
