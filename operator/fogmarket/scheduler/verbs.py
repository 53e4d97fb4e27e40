"""Filter, prioritize and bind. Each takes a request's body, and gives an outcome and an answer."""

import math

from fogmarket.kube.client import Client
from fogmarket.scheduler.arguments import Candidates, read_bind, read_candidates
from fogmarket.scheduler.binding import UNSETTLED, Binder
from fogmarket.scheduler.pending_binds import PendingBinds
from fogmarket.scheduler.reasons import Refusal
from fogmarket.scheduler.view import View

Answer = tuple[str, object]

MAX_SCORE = 10
# Over this many nodes, an answer leaves out what the scheduler would decode and then not use.
FULL_ANSWER_NODES = 100


class Verbs:
    def __init__(self, client: Client, view: View) -> None:
        self._view, self._cache, self._pending = view, view.cache, PendingBinds()
        self.binder = Binder(client, view, self._pending)

    async def filter(self, body: bytes) -> Answer:
        candidates = read_candidates(body)
        refused = await self._refusals(candidates) if candidates.pod.uses_our_scheduler else {}
        passed = [name for name in candidates.names if name not in refused]
        shown = {} if passed and len(candidates.names) > FULL_ANSWER_NODES else refused
        # "Unresolvable" keeps a scheduler from preempting for a pod that we would still refuse.
        answer: dict[str, object] = {"NodeNames": passed, "FailedAndUnresolvableNodes": shown}
        if candidates.nodes is not None:
            kept = [node for node in candidates.nodes if node["metadata"]["name"] not in refused]
            answer["Nodes"] = {"items": kept}
        return "ok" if passed else "over_quota", answer

    async def prioritize(self, body: bytes) -> Answer:
        pod, names, _ = read_candidates(body)
        steered = pod.uses_our_scheduler and not self._cache.dry_run
        account = self._cache.account_of(pod) if steered else None
        free = account.free_places(pod, names) if account else [0] * len(names)
        most = max([1, *free])
        scores = {places: math.ceil(MAX_SCORE * places / most) for places in set(free)}
        if len(names) > FULL_ANSWER_NODES:
            # Only differences count, and a node that is left out scores 0.
            lowest = min(scores.values())
            scores = {places: score - lowest for places, score in scores.items() if score > lowest}
        pairs = zip(names, free, strict=True)
        return "ok", [{"Host": name, "Score": scores[n]} for name, n in pairs if n in scores]

    async def bind(self, body: bytes) -> Answer:
        await self.binder.bind(read_bind(body))
        return "ok", {"Error": ""}

    async def _refusals(self, candidates: Candidates) -> dict[str, str]:
        pod = candidates.pod
        if not self._cache.dry_run and (account := self._cache.account_of(pod)):
            await self._pending.until_taken(account.service.key, pod.uid)
        # These are errors, not failed nodes, so that the scheduler tries again by itself.
        self._view.require_current()
        if pod.uid in self._cache.reservations:
            raise Refusal(UNSETTLED)
        refused = self._cache.refusals(pod, candidates.names)
        if len(refused) < len(candidates.names) and (account := self._cache.account_of(pod)):
            self._pending.note(account.service.key, pod.uid)
        return refused
