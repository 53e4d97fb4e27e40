"""A coordinator on loopback, and agents for it: real ones, and ones whose answers a test edits."""

import asyncio
import functools
import json
from contextlib import asynccontextmanager

import aiohttp
import numpy as np
from aiohttp import web
from yarl import URL

from fogmarket.api.fogservice import parse_service_spec
from fogmarket.market.families import paper_setting
from fogmarket.private import protocol
from fogmarket.private.agent import Agent, Settings
from fogmarket.private.coordinator import Coordinator, Offer, Seat
from fogmarket.private.participant import Caution, Participant
from fogmarket.private.protocol import Frame

RESOURCES = ["example.com/a", "example.com/b", "example.com/c"]


def in_a_loop(test):
    @functools.wraps(test)
    def run(*arguments, **named):
        asyncio.run(asyncio.wait_for(test(*arguments, **named), 120))

    return run


async def until(check):
    while not check():  # noqa: ASYNC110
        await asyncio.sleep(0.01)


def name_of(index):
    return f"team/s{index}"


def token_of(name):
    return f"token-of-{name}"


class Venue:
    def __init__(self, market, directory, **options):
        self.market, self.directory = market, directory
        services, nodes, _ = market.shape
        names = [f"n{node}" for node in range(nodes)]
        self.offer = Offer(names, [{}] * nodes, RESOURCES, market.capacity)
        self.seats = [
            Seat(name_of(i), market.budget[i], market.eligible[i]) for i in range(services)
        ]
        self.coordinator = Coordinator(self._authenticate, self._count_change, **options)
        self.changes, self.tasks, self.url, self.results = 0, [], None, {}

    async def _authenticate(self, name, token):
        return token == token_of(name)

    def _count_change(self):
        self.changes += 1

    def demand(self, index):
        base = dict(zip(RESOURCES, self.market.demand[index].tolist(), strict=True))
        return {"baseDemand": base, "maxUnits": float(self.market.max_units[index])}

    def settings(self, index, **changes):
        demand, token, result = (
            self.directory / f"{index}.{end}" for end in ("in", "token", "out")
        )
        demand.write_text(json.dumps(self.demand(index)))
        token.write_text(token_of(name_of(index)) + "\n")
        usual = {"coordinator": self.url, "token_file": token, "result": result}
        return Settings(name_of(index), demand, **usual | changes)

    def start(self, settings):
        self.tasks.append(asyncio.create_task(Agent(settings).run()))

    def dial(self, session, name, token):
        headers = {"Authorization": f"Bearer {token}", protocol.NAME_HEADER: name}
        return session.ws_connect(self.url.with_path(protocol.PATH), headers=headers)

    async def join(self, *indices, send=None):
        """`send(socket, reply)` stands between each of these agents and the coordinator."""
        for index in indices:
            self.tasks.append(asyncio.create_task(self._attend(index, send)))
        await self.seated(*indices)

    async def seated(self, *indices):
        await until(lambda: self.coordinator.connected >= set(map(name_of, indices)))

    async def _attend(self, index, send):
        name, spec = name_of(index), parse_service_spec(self.demand(index))
        participant = Participant(
            spec, Caution(), functools.partial(self.results.__setitem__, name)
        )
        async with (
            aiohttp.ClientSession() as session,
            self.dial(session, name, token_of(name)) as socket,
        ):
            async for message in socket:
                if reply := participant.answer(Frame.unpack(message.data)):
                    await (send(socket, reply) if send else socket.send_bytes(reply.pack()))

    async def clear(self, public=None):
        return await self.coordinator.clear(self.offer, self.seats, public)

    def units(self, outcome):
        """(N, M), worked out from the bundles."""
        nothing = np.zeros_like(self.market.capacity)
        bundles = np.array([outcome.bundles.get(seat.name, nothing) for seat in self.seats])
        return (bundles / self.market.demand[:, None, :]).min(axis=2)


@asynccontextmanager
async def venue(directory, market=None, tls=None, **options):
    place = Venue(market or paper_setting(4, 3), directory, **options)
    application = web.Application()
    application.add_routes(place.coordinator.routes())
    runner = web.AppRunner(application, shutdown_timeout=0.1)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0, ssl_context=tls).start()
    place.url = URL(f"{'https' if tls else 'http'}://127.0.0.1:{runner.addresses[0][1]}")
    try:
        yield place
    finally:
        for task in place.tasks:
            task.cancel()
        await asyncio.gather(*place.tasks, return_exceptions=True)
        await place.coordinator.close()
        await runner.cleanup()
