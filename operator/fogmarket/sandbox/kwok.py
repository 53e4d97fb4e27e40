"""What KWOK needs in order to play the kubelets."""

from pathlib import Path

import yaml

from fogmarket.records.constraints import HOSTNAME
from fogmarket.sandbox.connection import Object
from fogmarket.sandbox.objects import Objects, ignoring_absence
from fogmarket.sandbox.recipes import KWOK_STAGES

UNMANAGED_LABEL = "sandbox.fogmarket.io/unmanaged"
HOLD_LABEL = "sandbox.fogmarket.io/hold"

_OS = "kubernetes.io/os"
_LONGEST_LABEL = 63
_MANIFESTS = Path(__file__).parent / "manifests"


def _read(path: Path) -> list[Object]:
    return [item for item in yaml.safe_load_all(path.read_bytes()) if item]


def write_stages(tools: Path, path: Path) -> None:
    """KWOK's standard stages, with ours added or in place of those of the same name."""
    stages = _read(tools / KWOK_STAGES.name) + _read(_MANIFESTS / "pod-stages.yaml")
    by_name = {each["metadata"]["name"]: each for each in stages}
    unless_held = {
        "key": f'.metadata.labels["{HOLD_LABEL}"]',
        "operator": "NotIn",
        "values": ["run"],
    }
    if completing := by_name.get("pod-complete"):
        completing["spec"]["selector"]["matchExpressions"].append(unless_held)
    path.write_text(yaml.safe_dump_all(by_name.values()))


def offer_again(api: Objects, node: Object) -> None:
    """If KWOK misses a new node's lease, it waits for the next renewal, which is minutes away.

    A node that leaves its selector and comes back is tried at once.
    """
    metadata = node["metadata"]
    for value in "true", metadata.get("labels", {}).get(UNMANAGED_LABEL):
        api.patch("Node", metadata["name"], {"metadata": {"labels": {UNMANAGED_LABEL: value}}})


def node_label_policy() -> list[Object]:
    """Only for a cluster that serves MutatingAdmissionPolicy. Others need `label_nodes`."""
    return _read(_MANIFESTS / "node-labels.yaml")


def with_usual_labels(node: Object) -> Object:
    """As a kubelet would label it. KWOK overlooks a Node that has no labels at all."""
    metadata = node["metadata"]
    hostname = metadata["name"] if len(metadata["name"]) <= _LONGEST_LABEL else ""
    labels = {HOSTNAME: hostname, _OS: "linux"} | (metadata.get("labels") or {})
    return node | {"metadata": metadata | {"labels": labels}}


def label_nodes(api: Objects) -> None:
    """For those that somebody else has made, as with kubectl."""
    for node in map(with_usual_labels, api.list("Node", selector=f"!{_OS}")):
        with ignoring_absence():
            metadata = node["metadata"]
            api.patch("Node", metadata["name"], {"metadata": {"labels": metadata["labels"]}})


def labels_new_nodes(api: Objects) -> bool:
    probe = {"metadata": {"name": "probe"}}
    return "labels" in api.request("POST", "/api/v1/nodes?dryRun=All", probe)["metadata"]
