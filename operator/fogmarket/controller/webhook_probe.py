"""Asks the webhook, through the API server, what a new pod of an enrolled namespace would get.

Only that shows whether the API server can reach it. The probe is a dry run of a pod that is not
valid. The webhook refuses it with its answer; without the webhook, validation refuses it.
"""

import asyncio
from collections.abc import Callable

from fogmarket.api.names import ENROLL_POLICY, ENROLL_WEBHOOK, PROBE_LABEL
from fogmarket.controller.dry_runs import dry_run
from fogmarket.enforcement.enrolling import awaiting_enrolment
from fogmarket.kube.client import Client
from fogmarket.kube.errors import ApiError, ClusterError
from fogmarket.kube.kinds import POLICY_BINDING, WEBHOOK_CONFIGURATION, Kind
from fogmarket.records.enrolment import WebhookAnswer
from fogmarket.records.snapshot import Snapshot

_SECONDS_WHILE_ADMITTING, _SECONDS_OTHERWISE = 5, 1
_INVALID_POD = {"containers": [{"name": "probe", "image": "probe"}], "activeDeadlineSeconds": -1}


class WebhookProbe:
    def __init__(self, client: Client, on_change: Callable[[], None]) -> None:
        self._client, self._on_change = client, on_change
        self.is_installed = False
        """The webhook, or else the admission policy."""
        self._answer: WebhookAnswer | None = None
        self._has_policy = False
        self._namespace: str | None = None

    @property
    def answer(self) -> WebhookAnswer | None:
        """During an upgrade the policy does the work, until the webhook has taken that over."""
        return None if self._has_policy and self._answer is WebhookAnswer.SILENT else self._answer

    async def look(self, snapshot: Snapshot) -> None:
        """Pods are made again only on an answer of this very round."""
        is_dry_run = snapshot.market and snapshot.market.spec and snapshot.market.spec.dry_run
        self._namespace = None if is_dry_run else min(snapshot.enrolled, default=None)
        try:
            has_webhook = await self._exists(WEBHOOK_CONFIGURATION, ENROLL_WEBHOOK)
            self._has_policy = await self._exists(POLICY_BINDING, ENROLL_POLICY)
        except ClusterError:
            return  # The last answer stands.
        self.is_installed = has_webhook or self._has_policy
        if not (has_webhook and self._namespace):
            self._answer = self._namespace = None
        elif self._answer is None or (
            self.answer is WebhookAnswer.ADMITTING and awaiting_enrolment(snapshot)
        ):
            await self._ask()

    async def run(self) -> None:
        while True:
            for _ in range(_SECONDS_WHILE_ADMITTING):
                await asyncio.sleep(_SECONDS_OTHERWISE)
                if self.answer is not WebhookAnswer.ADMITTING:
                    break
            before = self.answer
            await self._ask()
            if self.answer != before:
                self._on_change()

    async def _exists(self, kind: Kind, name: str) -> bool:
        """Asked for, not watched, as our rights are for that one name."""
        try:
            return bool(await self._client.find(kind, name))
        except ApiError as error:
            if error.status != 403:
                raise
            return False

    async def _ask(self) -> None:
        if (namespace := self._namespace) is None:
            return
        metadata = {
            "name": "fogmarket-probe",
            "namespace": namespace,
            "labels": {PROBE_LABEL: "true"},
        }
        try:
            await dry_run(self._client, {"metadata": metadata, "spec": _INVALID_POD})
        except ApiError as error:
            said = next((each for each in WebhookAnswer if each.value in error.message), None)
            # A refusal from before our webhook's turn says nothing of it.
            answer = said or (WebhookAnswer.SILENT if error.status == 422 else self._answer)
            self._answer = answer if self._namespace else None
        except ClusterError:
            pass  # The last answer stands.
