import asyncio

from fogmarket.scheduler.offers import Offers
from tests.scheduler.test_cache import pod


async def waits(offers, uid):
    task = asyncio.create_task(offers.until_chosen(uid))
    await asyncio.sleep(0)
    waited = not task.done()
    await task
    return waited


def test_a_filter_waits_once_and_only_for_another_pod():
    async def scenario():
        offers = Offers(lambda _: True)
        offers.note(pod("first"), ["a"])
        assert await waits(offers, "second")
        assert not await waits(offers, "third")
        offers.note(pod("third"), ["a"])
        assert not await waits(offers, "third")
        offers.note(pod("third"), ["a"])
        offers.close("third")
        assert not await waits(offers, "fourth")
        assert offers.standing() == []

    asyncio.run(scenario())


def test_the_offer_to_a_pod_with_a_volume_stands_and_narrows_to_the_node_that_is_chosen():
    async def scenario():
        offers = Offers(lambda _: True)
        offers.note(pod("db", claims=("data",)), ["a", "b"])
        offers.volume_ordered("other/data", "a")
        assert [each.nodes for each in offers.standing()] == [["a", "b"]]
        offers.volume_ordered("team/data", "b")
        assert not await waits(offers, "next")
        assert [each.nodes for each in offers.standing()] == [["b"]]
        offers.close("db")
        assert offers.standing() == []

    asyncio.run(scenario())


def test_an_offer_is_expected_until_its_bind_arrives():
    offers = Offers(lambda _: True)
    offers.note(pod("first"), ["a"])
    offers.note(pod("second"), ["b"])
    offers.close("first")
    assert [each.nodes for each in offers.expected()] == [["b"]]
