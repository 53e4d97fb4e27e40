"""Filter, prioritize and bind. Each takes a request's body, and gives an outcome and an answer."""

from fogmarket.kube.client import Client
from fogmarket.records.pods import PodRecord
from fogmarket.scheduler.admission import SHORTLIST, Admission
from fogmarket.scheduler.arguments import read_bind, read_candidates
from fogmarket.scheduler.binding import UNSETTLED, Binder
from fogmarket.scheduler.overtaking import Overtaking
from fogmarket.scheduler.reasons import Refusal
from fogmarket.scheduler.reporter import Reporter
from fogmarket.scheduler.view import View

Answer = tuple[str, object]

# Over this many nodes, an answer leaves out what the scheduler would decode and then not use.
FULL_ANSWER_NODES = 100


class Verbs:
    def __init__(self, client: Client, view: View) -> None:
        self._view, self._cache, self._offers = view, view.cache, view.offers
        self.binder = Binder(client, view)
        self.reporter = Reporter(client, view, Overtaking(view.cache, self.binder))

    async def filter(self, body: bytes) -> Answer:
        pod, names, nodes = read_candidates(body)
        passed, refused = await self._judge(pod, names) if pod.uses_our_scheduler else (names, {})
        # "Unresolvable" keeps a scheduler from preempting for a pod that we would still refuse.
        answer: dict[str, object] = {"NodeNames": passed, "FailedAndUnresolvableNodes": refused}
        if nodes is not None:
            kept = set(passed)
            answer["Nodes"] = {
                "items": [each for each in nodes if each["metadata"]["name"] in kept]
            }
        return "ok" if passed else "over_quota", answer

    async def prioritize(self, body: bytes) -> Answer:
        """For schedulers that are configured to ask. Their own scores decide."""
        names = read_candidates(body).names
        shown = names if len(names) <= FULL_ANSWER_NODES else ()
        return "ok", [{"Host": name, "Score": 0} for name in shown]

    async def bind(self, body: bytes) -> Answer:
        await self.binder.bind(read_bind(body))
        return "ok", {"Error": ""}

    async def _judge(self, pod: PodRecord, names: list[str]) -> tuple[list[str], dict[str, str]]:
        self._offers.close(pod.uid)
        if len(names) > SHORTLIST and (ample := self._without_waiting(pod, names)):
            return ample, {}
        await self._offers.until_chosen(pod.uid)
        pod = self._as_counted(pod)
        admission = Admission(self._cache, self._offers.standing())
        if passed := admission.shortlist(pod, names):
            self._offers.note(pod, passed)
            if len(passed) == len(names) or len(names) > FULL_ANSWER_NODES:
                return passed, {}
        elif names != [pod.nominated]:
            # A nominated node is first offered alone, which says nothing of the others.
            self.reporter.refused(pod, admission.verdict(pod, names))
        reasons = zip(names, admission.refusals(pod, names), strict=True)
        return passed, {name: reason for name, reason in reasons if reason}

    def _without_waiting(self, pod: PodRecord, names: list[str]) -> list[str]:
        """The nodes to offer, if there are plenty wherever the pods before this one land."""
        pod, offers = self._as_counted(pod), self._offers
        admission = Admission(self._cache, offers.standing() + offers.expected())
        if len(chosen := admission.shortlist(pod, names)) < SHORTLIST:
            return []
        offers.note(pod, chosen)
        return chosen

    def _as_counted(self, pod: PodRecord) -> PodRecord:
        # These are errors, not failed nodes, so that the scheduler tries again by itself.
        self._view.require_current()
        if pod.uid in self._cache.reservations:
            raise Refusal(UNSETTLED)
        return self._view.with_devices(pod)
