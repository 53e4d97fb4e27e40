import asyncio
import json
from unittest.mock import Mock

import aiohttp
import pytest

from fogmarket.kube.store import Table
from fogmarket.kube.streams import EventStream


def event(kind, name, version):
    return {"type": kind, "object": {"metadata": {"name": name, "resourceVersion": str(version)}}}


@pytest.mark.parametrize("chunk_size", [7, 10_000])
def test_changes_reach_the_store_and_kopf_reads_where_to_resume_and_the_errors(chunk_size):
    expired = {"type": "ERROR", "object": {"code": 410}}
    changes = [("ADDED", "a", 1), ("ADDED", "odd", 2), ("ADDED", "b", 3), ("DELETED", "a", 4)]
    text = "".join(json.dumps(each) + "\n" for each in [*(event(*c) for c in changes), expired])
    table = Table("Node", lambda body: {"a": 1, "b": 2}[body["metadata"]["name"]], Mock())

    async def read():
        content = aiohttp.StreamReader(Mock(), 2**16)
        content.feed_data(text.encode())
        content.feed_eof()
        return b"".join([c async for c in EventStream(content, table).iter_chunked(chunk_size)])

    *_, bookmark, error = map(json.loads, asyncio.run(read()).splitlines())
    assert table.records == {"b": 2}
    assert bookmark == {"type": "BOOKMARK", "object": {"metadata": {"resourceVersion": "4"}}}
    assert error == expired
