"""Playing an example on a sandbox."""

import copy
import time
from collections import defaultdict

from fogmarket.api.names import API_VERSION, SCHEDULER_NAME
from fogmarket.records.bodies import dig
from fogmarket.sandbox.builders import with_namespaces
from fogmarket.sandbox.cluster import Cluster
from fogmarket.sandbox.connection import Object
from fogmarket.sandbox.errors import SandboxError

DELAY_ANNOTATION = "demo.fogmarket.io/after-seconds"
_STILL_SECONDS, _LONGEST_WAIT_SECONDS = 3.0, 45.0


def apply_in_time(cluster: Cluster, objects: list[Object]) -> None:
    waves = defaultdict(list)
    for each in with_namespaces(objects):
        delay = str(dig(each, "metadata", "annotations", DELAY_ANNOTATION) or 0)
        if not delay.isdecimal():
            name = f"{each['kind']} {each['metadata']['name']}"
            raise SandboxError(f"{name}: {DELAY_ANNOTATION} must be a whole number of seconds")
        waves[int(delay)].append(each)
    cluster.apply(waves.pop(0, []))
    started = time.monotonic()
    for seconds, wave in sorted(waves.items()):
        time.sleep(max(0.0, started + seconds - time.monotonic()))
        cluster.apply(wave)


def without_the_market(objects: list[Object]) -> list[Object]:
    plain = [copy.deepcopy(each) for each in objects if each.get("apiVersion") != API_VERSION]
    for each in plain:
        for spec in (each.get("spec"), dig(each, "spec", "template", "spec")):
            if spec and spec.get("schedulerName") == SCHEDULER_NAME:
                del spec["schedulerName"]
    return plain


def wait_until_still(cluster: Cluster) -> None:
    """Until no pod or share has changed for a moment, or it is plain that they will go on."""
    seen, started = None, time.monotonic()
    changed = started
    while (now := time.monotonic()) < min(
        changed + _STILL_SECONDS, started + _LONGEST_WAIT_SECONDS
    ):
        objects = cluster.list("Pod") + cluster.list("FogService")
        versions = [each["metadata"]["resourceVersion"] for each in objects]
        if versions != seen:
            seen, changed = versions, now
        time.sleep(0.3)
