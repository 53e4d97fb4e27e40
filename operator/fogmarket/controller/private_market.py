"""Private clearings, run beside the rounds, so that no agent can make a round wait.

Each round hands over its plan. If what is on offer has changed, the connected agents clear again,
with the operator bidding for the public services. The next round takes the bundles won as fixed.
A service whose agent is absent keeps its bundle for the grace period, and then loses it.
"""

import asyncio
import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from ssl import SSLContext

from aiohttp import web

from fogmarket.api.names import TOKEN_AUDIENCE
from fogmarket.clearing.plan import Plan
from fogmarket.clearing.private_terms import PrivateTerms, terms_for
from fogmarket.controller.batcher import Batcher
from fogmarket.controller.writer import Writer
from fogmarket.kube.client import Client
from fogmarket.kube.errors import ClusterError
from fogmarket.kube.kinds import FOG_SERVICE
from fogmarket.kube.serving import Address, serving
from fogmarket.private.coordinator import Coordinator, Offer, Outcome, RoundFailed, Seat
from fogmarket.records.phrases import ConditionState
from fogmarket.records.resources import total
from fogmarket.records.services import ServiceRecord
from fogmarket.records.snapshot import (
    Bundle,
    Clock,
    PrivateShare,
    PrivateShares,
    Snapshot,
    published_bundle,
)

logger = logging.getLogger(__name__)

_REVIEWS = "/apis/authentication.k8s.io/v1/tokenreviews"
_RETRY_SECONDS = 10.0
_SUSPENDED_SECONDS = 30.0
"""An agent that has spoilt a clearing sits out this long, so that the others can finish one."""
_OFF = ConditionState(False, "PrivateClearingOff", "The operator accepts no agents; ask the admin.")
_CLEARED = ConditionState(
    True, "Private", "Its agent has won this quota, and alone knows its units."
)
_EXPOSED = ConditionState(
    True,
    "TooFewToHide",
    "Its agent has won this quota, but with too few other private agents to hide among: the "
    "coordinator could work out its demand.",
)
_PENDING = ConditionState(
    True, "AwaitingClearing", "Its agent is connected, and a clearing is due."
)


@dataclass(frozen=True, kw_only=True)
class PrivateOptions:
    listen: Address
    tls: SSLContext | None
    tls_secret: str | None = None
    """`namespace/name`. In place of `tls`, the operator keeps a certificate of its own there."""
    peers: int
    grace: float
    """Seconds for which the quota of a service without an agent stands."""


class PrivateMarket:
    def __init__(
        self,
        options: PrivateOptions | None,
        writer: Writer,
        on_news: Callable[[], None],
        clock: Clock,
    ) -> None:
        self._clock = clock
        self._options, self._writer, self._on_news = options, writer, on_news
        self._batcher = Batcher()
        self._coordinator: Coordinator | None = None
        self._plan: Plan | None = None
        self._cleared: PrivateTerms | None = None
        self._accounts: dict[str, str] = {}
        self._won: dict[str, PrivateShare] = {}
        self._prices: dict[str, dict[str, float]] = {}
        self._absent_since: dict[str, float] = {}
        self._suspended: dict[str, tuple[float, str]] = {}
        self._failure = ""

    def note_plan(self, plan: Plan) -> None:
        self._plan = plan
        if self._won or any(each.service.is_private for each in plan.services):
            self._batcher.note_change()

    def shares(self, snapshot: Snapshot) -> PrivateShares:
        private = [service for service in snapshot.services if service.is_private]
        present, now = self._present(), snapshot.now
        self._won = {s.uid: self._won[s.uid] for s in private if s.uid in self._won}
        self._absent_since = {
            s.key: self._absent_since.get(s.key, now) for s in private if s.key not in present
        }
        shares = {service.key: self._share(service, now) for service in private}
        return PrivateShares(shares, self._prices if present and not self._failure else {})

    def _share(self, service: ServiceRecord, now: float) -> PrivateShare:
        if self._options is None:
            return PrivateShare({}, _OFF)
        won = self._won.get(service.uid) or PrivateShare(published_bundle(service), _PENDING)
        if service.key not in self._absent_since:
            if self._failure:
                message = f"The private clearing failed, so its last quota stands: {self._failure}"
                return PrivateShare(
                    won.bundle, ConditionState(bool(won.bundle), "PrivateRoundFailed", message)
                )
            waits = won.condition is _PENDING and not won.bundle
            return PrivateShare({}, _PENDING._replace(ok=False)) if waits else won
        suspended = self._suspended.get(service.key)
        cause = (
            f"Its agent {suspended[1]}, and was dropped."
            if suspended
            else "Its agent is not connected."
        )
        if won.bundle and now < self._absent_since[service.key] + self._options.grace:
            message = f"{cause} Its last quota stands for up to {self._options.grace:g} s."
            return PrivateShare(won.bundle, ConditionState(True, "AgentAbsent", message))
        self._won.pop(service.uid, None)
        return PrivateShare({}, ConditionState(False, "AwaitingAgent", cause))

    def _present(self) -> set[str]:
        services, now = self._writer.store[FOG_SERVICE.name].records, self._clock()
        self._suspended = {key: each for key, each in self._suspended.items() if each[0] > now}
        return {
            key
            for key in (self._coordinator.connected if self._coordinator else ())
            # The spec may since have named another account.
            if key not in self._suspended
            and self._accounts.get(key, "") == _account_of(services.get(key))
        }

    async def _authenticate(self, key: str, token: str) -> bool:
        account = _account_of(self._writer.store[FOG_SERVICE.name].records.get(key))
        if account is None or await _holder_of(self._writer.client, token) != account:
            return False
        self._accounts[key] = account
        return True

    def _agents_changed(self) -> None:
        self._cleared = None
        self._on_news()

    async def run(self) -> None:
        """Only the leader listens, so agents that reach a standby dial again."""
        if self._options is None:
            await asyncio.Future()
            return
        coordinator = Coordinator(self._authenticate, self._agents_changed, self._options.peers)
        application = web.Application()
        application.add_routes(coordinator.routes())
        async with serving(application, self._options.listen, self._options.tls):
            self._coordinator = coordinator
            try:
                while True:
                    await self._batcher.next_round(min(_RETRY_SECONDS, self._options.grace / 2))
                    await self._clear(coordinator)
                    self._end_lapsed_grace(self._options.grace)
            finally:
                self._coordinator = self._plan = self._cleared = None
                self._won, self._absent_since, self._prices = {}, {}, {}
                await coordinator.close()

    def _end_lapsed_grace(self, grace: float) -> None:
        for each in self._plan.services if self._plan else ():
            since = self._absent_since.get(each.service.key, math.inf)
            if each.grants and self._clock() >= since + grace:
                self._on_news()

    async def _clear(self, coordinator: Coordinator) -> None:
        plan, present = self._plan, self._present()
        for key in coordinator.connected - present - self._suspended.keys():
            coordinator.expel(key)
        if plan is None or not present or plan.clearing.snapshot.settings.scheme != "geg":
            return
        terms = await asyncio.to_thread(terms_for, plan, present)
        if not terms.seats or (self._cleared and terms.same_as(self._cleared)):
            return
        self._cleared = terms
        offer = Offer(terms.nodes, list(terms.labels), terms.resources, terms.public.capacity)
        seats = [Seat(key, budget, nodes) for key, (budget, nodes) in terms.seats.items()]
        try:
            outcome = await coordinator.clear(offer, seats, terms.public)
        except RoundFailed as error:
            logger.warning("the private clearing failed, and nothing of it is applied: %s", error)
            self._failure, self._cleared = str(error), None
            self._on_news()
            await asyncio.sleep(_RETRY_SECONDS)
            return
        for key, reason in outcome.dropped.items():
            self._suspended[key] = self._clock() + _SUSPENDED_SECONDS, reason.rstrip(".")
        # Without one of its bidders, a clearing has sold the room that this one's quota keeps.
        if outcome.bundles.keys() == terms.seats.keys():
            self._adopt(plan, terms, outcome)
        else:
            self._cleared = None
        self._on_news()

    def _adopt(self, plan: Plan, terms: PrivateTerms, outcome: Outcome) -> None:
        uids = {each.service.key: each.service.uid for each in plan.services}
        bundles: dict[str, Bundle] = {
            uids[key]: {
                node: dict(zip(terms.resources, amounts, strict=True))
                for node, amounts in zip(terms.nodes, bundle.tolist(), strict=True)
                if any(amounts)
            }
            for key, bundle in outcome.bundles.items()
        }
        deadband = plan.clearing.tolerance
        if all(
            uid in self._won and _alike(self._won[uid].bundle, bundles[uid], deadband)
            for uid in bundles
        ):
            bundles = {uid: self._won[uid].bundle for uid in bundles}
        condition = _CLEARED if outcome.hidden else _EXPOSED
        self._won |= {uid: PrivateShare(bundle, condition) for uid, bundle in bundles.items()}
        self._prices = {
            node: dict(zip(terms.resources, prices, strict=True))
            for node, prices in zip(terms.nodes, outcome.prices.tolist(), strict=True)
        }
        self._failure = ""
        logger.info(
            "%d private services cleared in %d iterations", len(bundles), outcome.iterations
        )


def _alike(old: Bundle, new: Bundle, deadband: float) -> bool:
    before, after = total(old.values()), total(new.values())
    return (
        old.keys() == new.keys()
        and before.keys() == after.keys()
        and all(math.isclose(before[name], after[name], rel_tol=deadband) for name in after)
    )


def _account_of(service: ServiceRecord | None) -> str | None:
    """The user name of the ServiceAccount that speaks for a private service."""
    if service is None or service.spec is None or service.spec.private is None:
        return None
    return f"system:serviceaccount:{service.namespace}:{service.spec.private.service_account_name}"


async def _holder_of(client: Client, token: str) -> str | None:
    """An agent proves itself with a ServiceAccount token that was made for us alone."""
    review = {"spec": {"token": token, "audiences": [TOKEN_AUDIENCE]}}
    try:
        status = (await client.request("POST", _REVIEWS, review)).get("status") or {}
    except ClusterError as error:
        logger.warning("an agent's token could not be reviewed: %s", error)
        return None
    # An authenticator that knows nothing of audiences answers without ours.
    if status.get("authenticated") and TOKEN_AUDIENCE in (status.get("audiences") or ()):
        return str(status["user"]["username"])
    return None
