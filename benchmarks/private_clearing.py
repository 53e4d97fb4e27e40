"""Time and bytes of a private round, against the number of agents N and of peers b.

    python -m benchmarks.private_clearing

The agents speak the real protocol over loopback WebSockets, but share the coordinator's process,
so the round's CPU time is that of all parties together. Bytes leave out WebSocket and TLS framing.
"""

import argparse
import asyncio
import time
from dataclasses import dataclass

import aiohttp
from aiohttp import web

from benchmarks.support import hardware
from fogmarket.api.fogservice import parse_service_spec
from fogmarket.kube.serving import Address, serving
from fogmarket.market.families import paper_setting
from fogmarket.market.model import Market
from fogmarket.private import protocol
from fogmarket.private.coordinator import Coordinator, Offer, Seat
from fogmarket.private.participant import Caution, Participant
from fogmarket.sandbox.processes import LOOPBACK, free_port

RESOURCES = ["example.com/cores", "example.com/gibibytes", "example.com/megabits"]


@dataclass
class Meter:
    """Totals over all agents."""

    sent: int = 0
    received: int = 0
    seconds: float = 0.0


async def attend(url: str, market: Market, index: int, meter: Meter) -> None:
    demand = dict(zip(RESOURCES, market.demand[index].tolist(), strict=True))
    spec = parse_service_spec({"baseDemand": demand, "maxUnits": float(market.max_units[index])})
    results: list[object] = []
    participant = Participant(spec, Caution(), results.append)
    headers = {"Authorization": "Bearer any", protocol.NAME_HEADER: str(index)}
    async with (
        aiohttp.ClientSession() as session,
        session.ws_connect(url, headers=headers) as socket,
    ):
        while not results:
            request = await socket.receive_bytes()
            started = time.thread_time()
            reply = participant.answer(protocol.Frame.unpack(request))
            meter.seconds += time.thread_time() - started
            meter.received += len(request)
            if reply:
                meter.sent += len(answer := reply.pack())
                await socket.send_bytes(answer)


async def admit_anyone(name: str, token: str) -> bool:
    return True


async def measure(agents: int, nodes: int, peers: int) -> str:
    market, meter, changed = paper_setting(agents, nodes), Meter(), asyncio.Event()
    offer = Offer([f"n{node}" for node in range(nodes)], [{}] * nodes, RESOURCES, market.capacity)
    seats = [Seat(str(i), float(market.budget[i]), market.eligible[i]) for i in range(agents)]
    coordinator = Coordinator(admit_anyone, changed.set, peers)
    application, address = web.Application(), Address(LOOPBACK, free_port())
    application.add_routes(coordinator.routes())
    url = f"http://{address.host}:{address.port}{protocol.PATH}"
    async with serving(application, address):
        async with asyncio.TaskGroup() as group:
            for index in range(agents):
                group.create_task(attend(url, market, index, meter))
            while len(coordinator.connected) < agents:
                await changed.wait()
                changed.clear()
            wall, cpu = time.perf_counter(), time.process_time()
            outcome = await coordinator.clear(offer, seats)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    return (
        f"| {agents} | {peers} | {outcome.iterations} | {wall:.2f} | {cpu:.2f} "
        f"| {1000 * meter.seconds / agents:.0f} | {meter.sent / agents / 1000:.0f} "
        f"| {meter.received / agents / 1000:.0f} | {(meter.sent + meter.received) / 1e6:.1f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--agents", type=int, nargs="+", default=[8, 32, 128])
    parser.add_argument("--peers", type=int, nargs="+", default=[1, 2, 8])
    parser.add_argument("--nodes", type=int, default=100)
    arguments = parser.parse_args()
    print(f"{hardware()}; {arguments.nodes} nodes, 3 resources, cold rounds\n")
    print(
        "| N | b | iterations | wall s | CPU s, all | CPU ms, an agent "
        "| kB up, an agent | kB down, an agent | MB, all |"
    )
    print("| --- " * 9 + "|")
    for agents in arguments.agents:
        for peers in arguments.peers:
            print(asyncio.run(measure(agents, arguments.nodes, peers)), flush=True)


if __name__ == "__main__":
    main()
