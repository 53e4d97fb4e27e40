"""Asks the API server what each service's sized pod would really be.

The requests run beside the rounds, so that one namespace's slow webhook delays nobody else.
"""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from weakref import WeakValueDictionary

from fogmarket.acting.history import History
from fogmarket.enforcement.pod_bodies import probe_body
from fogmarket.kube.client import Client
from fogmarket.kube.errors import ApiError, ClusterError
from fogmarket.kube.kinds import POD
from fogmarket.records.bodies import Body
from fogmarket.records.services import ServiceRecord
from fogmarket.records.sized.sizing import DryRun, read_shape
from fogmarket.records.sized.templates import revision_of, sized_container
from fogmarket.records.snapshot import Clock, Snapshot

_PATIENCE_SECONDS = 1.0
_REFRESH_SECONDS = 300.0
"""Webhooks and policies are not watched, so an answer is only good for so long."""
_LONGEST_RETRY_SECONDS = 30.0
_AT_ONCE, _AT_ONCE_IN_A_NAMESPACE = 8, 2


@dataclass
class _Question:
    subject: object
    """All that we can see of what the answer depends on."""
    answer: DryRun
    due: float = 0.0
    failures: int = 0
    task: asyncio.Task[None] | None = None


async def dry_run(client: Client, body: Body) -> Body:
    path = POD.collection(body["metadata"]["namespace"])
    return await client.request("POST", f"{path}?dryRun=All&fieldValidation=Strict", body)


def refusal_of_a_pod(error: ApiError) -> str:
    return f"The API server refuses its pod: {error.message}"


class DryRuns:
    def __init__(
        self, client: Client, history: History, on_answer: Callable[[], None], clock: Clock
    ) -> None:
        self._client, self._history, self._on_answer, self._clock = (
            client,
            history,
            on_answer,
            clock,
        )
        self._questions: dict[tuple[str, str], _Question] = {}
        """By the service's UID and the revision of its pods."""
        self._slots = asyncio.Semaphore(_AT_ONCE)
        self._own_slots = WeakValueDictionary[str, asyncio.Semaphore]()

    @property
    def due(self) -> float:
        return min((q.due for q in self._questions.values() if not q.task), default=float("inf"))

    async def answers(self, snapshot: Snapshot, priority_class: str | None) -> dict[str, DryRun]:
        earlier, self._questions, asked, new = self._questions, {}, {}, []
        for service in snapshot.services:
            if not (service.spec and service.spec.template and service.spec.budget):
                continue
            key = service.uid, revision_of(service.spec)
            refusal = self._history.backoffs.get(("create", service.edition))
            subject = (
                snapshot.limit_ranges.get(service.namespace),
                snapshot.quotas.get(service.namespace),
                snapshot.settings.resource_quotas,
                refusal and refusal.count,
            )
            question = earlier.pop(key, None) or _Question(None, DryRun(is_awaited=True))
            asked[service.key] = self._questions[key] = question
            if not question.task and (question.subject != subject or question.due <= snapshot.now):
                body = probe_body(service, snapshot, priority_class)
                question.subject = subject
                question.task = asyncio.create_task(self._ask(service, body, question))
                new += [question.task] * (not question.failures)
        for question in earlier.values():
            if question.task:
                question.task.cancel()
        if new:
            await asyncio.wait(new, timeout=_PATIENCE_SECONDS)
        return {key: question.answer for key, question in asked.items()}

    async def _ask(self, service: ServiceRecord, body: Body, question: _Question) -> None:
        assert service.spec
        before, went_well = question.answer, False
        own = self._own_slots.setdefault(
            service.namespace, asyncio.Semaphore(_AT_ONCE_IN_A_NAMESPACE)
        )
        try:
            async with own, self._slots:
                admitted = await dry_run(self._client, body)
            question.answer = DryRun(read_shape(admitted["spec"], sized_container(service.spec)))
            went_well = True
        except ApiError as error:
            if "exceeded quota" in error.message:
                # Quotas are checked last, so all else has passed. The bid keeps within them.
                question.answer, went_well = (
                    DryRun(before.shape),
                    bool(service.grants and before.shape),
                )
            elif error.status < 429 or before.is_awaited:
                question.answer = DryRun(refusal=refusal_of_a_pod(error))
        except ClusterError:
            pass  # The last answer stands.
        finally:
            question.task, question.failures = None, 0 if went_well else question.failures + 1
            retry = min(2.0 ** min(question.failures - 1, 10), _LONGEST_RETRY_SECONDS)
            question.due = self._clock() + (_REFRESH_SECONDS if went_well else retry)
        if question.answer != before or not went_well:
            self._on_answer()
