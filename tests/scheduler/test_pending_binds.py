import asyncio

from fogmarket.scheduler.pending_binds import PendingBinds


async def waits(offers, service, uid):
    task = asyncio.create_task(offers.until_taken(service, uid))
    await asyncio.sleep(0)
    waited = not task.done()
    await task
    return waited


def test_a_filter_waits_once_and_only_for_another_pod_of_its_own_service():
    async def scenario():
        offers = PendingBinds()
        offers.note("web", "first")
        assert not await waits(offers, "batch", "second")
        assert await waits(offers, "web", "second")
        assert not await waits(offers, "web", "third")
        offers.note("web", "third")
        assert not await waits(offers, "web", "third")
        offers.note("web", "third")
        offers.close("third")
        assert not await waits(offers, "web", "fourth")

    asyncio.run(scenario())
