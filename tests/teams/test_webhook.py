"""The webhook behind the real API server: its certificate, and when it stands aside."""

import asyncio
import base64
import ssl
import time
from datetime import UTC, datetime

import pytest

from fogmarket.api.names import ENROLL_WEBHOOK
from fogmarket.kube.access import ClusterAccess
from fogmarket.kube.client import Client
from fogmarket.sandbox.builders import fog_market, node, pod
from fogmarket.sandbox.errors import ApiRefusal
from fogmarket.sandbox.kwok import HOLD_LABEL
from fogmarket.sandbox.processes import LOOPBACK, free_port
from fogmarket.sandbox.programs import launch, start_operator
from fogmarket.sandbox.scheduling import enroll_webhook, start_scheduler
from fogmarket.scheduler.webhook.trust import MOST_CERTIFICATES, VALID_DAYS, Trust
from tests.support import chart
from tests.support.batch import has_failed, job
from tests.support.cluster import consistently, eventually
from tests.support.objects import namespaced
from tests.support.operating import (
    apply,
    enforced,
    enrolled,
    holds_still,
    pods,
    runs,
    samples,
    scheduler_given,
    status,
    workload,
)

KIND = "MutatingWebhookConfiguration"


def bundle(cluster):
    reaching = cluster.get(KIND, ENROLL_WEBHOOK)["webhooks"][0]["clientConfig"]
    return base64.b64decode(reaching.get("caBundle", "")).decode()


@pytest.mark.parametrize("dying", ["fogmarket-scheduler", "fogmarket-extender"])
def test_pods_start_while_our_scheduler_is_down_and_status_says_why(cluster, dying):
    def schedulers_of_the_job():
        return [each["spec"]["schedulerName"] for each in pods(cluster, "train")]

    apply(cluster, fog_market(), node("n", 8), *enrolled("lab", "shop"))
    operator, _ = start_operator(cluster), start_scheduler(cluster, admission=True)
    apply(cluster, workload("lab/lab", 4))
    runs(cluster, lab=4)
    apply(cluster, job("lab/train", 2, 5))
    eventually(lambda: len(pods(cluster, "train")) == 2)
    ours = {each.name: each for each in cluster.spawned}
    ours[dying].kill()
    # Until the Lease has lapsed, these still get our scheduler.
    apply(cluster, workload("shop/web", 8))
    runs(cluster, 60, lab=4, web=4)
    eventually(lambda: status(cluster, "shop/default")["state"] == "SchedulerDown")
    cause = "is ready and leads" if dying == "fogmarket-scheduler" else "does not answer"
    assert cause in enforced(cluster, "shop/default")["message"]
    eventually(
        lambda: samples(operator, "fogmarket_service_enforced", reason="SchedulerDown") == [0, 0]
    )
    eventually(lambda: schedulers_of_the_job() == ["default-scheduler"] * 2)
    holds_still(cluster)

    ours["fogmarket-scheduler"].stop()
    start_scheduler(cluster, admission=True)
    eventually(lambda: status(cluster, "shop/default")["state"] != "SchedulerDown")
    eventually(lambda: schedulers_of_the_job() == ["fogmarket"] * 2)
    assert not has_failed(cluster, "lab/train")


def test_a_standby_answers_for_the_leader_and_only_while_that_is_ready(cluster):
    def renew():
        now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        spec = {"holderIdentity": "leader_1", "renewTime": now}
        cluster.apply([namespaced("Lease", key, "coordination.k8s.io/v1", **spec)])
        return scheduler_given(cluster, "shop")

    address, key = f"{LOOPBACK}:{free_port()}", "fogmarket/fogmarket-scheduler"
    apply(cluster, node("n"), *enrolled("shop"), enroll_webhook(address))
    apply(cluster, pod("fogmarket/leader", labels={HOLD_LABEL: "start"}))
    flags = f"--webhook-listen={address}", f"--scheduler-lease={key}"
    launch(cluster, "extender", *flags).once_ready()
    consistently(lambda: renew() == "default-scheduler", 3)
    cluster.patch("Pod", "leader", {"metadata": {"labels": {HOLD_LABEL: None}}}, "fogmarket")
    eventually(lambda: renew() == "fogmarket")

    # As a tool does that replaces the object with the chart's.
    cluster.delete(KIND, ENROLL_WEBHOOK)
    apply(cluster, enroll_webhook(address))
    eventually(lambda: bundle(cluster) and renew() == "fogmarket")


def test_a_certificate_is_renewed_and_trusted_before_it_is_served(cluster):
    apply(cluster, enroll_webhook(f"{LOOPBACK}:1"))
    now = time.time()

    async def served_by(trust):
        """Checked against the bundle as it is stored."""
        tls = ssl.create_default_context(cadata=bundle(cluster))
        server = await asyncio.start_server(lambda _, w: w.close(), LOOPBACK, 0, ssl=trust.context)
        async with server:
            _, writer = await asyncio.open_connection(*server.sockets[0].getsockname(), ssl=tls)
            writer.close()
            return writer.get_extra_info("peercert")["serialNumber"]

    async def play():
        nonlocal now
        async with Client(ClusterAccess(cluster.kubeconfig_for("extender"))) as client:
            trust, serials = Trust(client, lambda: now), []
            for days in 0, 1, VALID_DAYS / 2, 0:
                now += days * 86400
                await trust.look()
                serials.append(await served_by(trust))
            assert serials[0] == serials[1] == serials[2] != serials[3]
            # A replica that restarts again and again pushes the others' certificates out.
            for _ in range(MOST_CERTIFICATES):
                await Trust(client).look()
            await trust.look()
            assert await served_by(trust) == serials[3]

    asyncio.run(play())
    assert bundle(cluster).count("BEGIN") == MOST_CERTIFICATES


def test_the_validating_policy_admits_what_the_webhook_leaves_to_the_default_scheduler(cluster):
    objects = chart.render(cluster.tools, {"admissionPolicy": {"enabled": True}})
    apply(cluster, *enrolled("shop"), *(o for o in objects if o["kind"].startswith("Validating")))
    cluster.patch("Namespace", "shop", {"metadata": {"labels": {"fogmarket.io/market": "true"}}})

    def refuses_a_third():
        try:
            scheduler_given(cluster, "shop", schedulerName="third")
        except ApiRefusal as refusal:
            return "must be fogmarket" in refusal.message

    eventually(refuses_a_third)
    assert scheduler_given(cluster, "shop") == "default-scheduler"
