"""Misspelt fields in a FogService's pod template.

Kubernetes adds pod fields in most releases, so an unknown name is refused only if it is very close
to a known one. The API server judges the rest when the pod is created.
"""

from collections.abc import Collection
from typing import Any

from fogmarket.api.errors import nearest, unknown_field

_VERY_CLOSE = 0.8

_POD_FIELDS = """
    activeDeadlineSeconds affinity automountServiceAccountToken containers dnsConfig dnsPolicy
    enableServiceLinks ephemeralContainers evictionResponders hostAliases hostIPC hostNetwork
    hostPID hostUsers hostname hostnameOverride imagePullSecrets initContainers nodeName
    nodeSelector os overhead preemptionPolicy priority priorityClassName readinessGates
    resourceClaims resources restartPolicy runtimeClassName schedulerName schedulingGates
    schedulingGroup securityContext serviceAccount serviceAccountName setHostnameAsFQDN
    shareProcessNamespace subdomain terminationGracePeriodSeconds tolerations
    topologySpreadConstraints volumes workloadRef
"""
_CONTAINER_FIELDS = """
    args command env envFrom image imagePullPolicy lifecycle livenessProbe name ports
    readinessProbe resizePolicy resources restartPolicy restartPolicyRules securityContext
    startupProbe stdin stdinOnce terminationMessagePath terminationMessagePolicy tty
    volumeDevices volumeMounts workingDir
"""


def check_template(template: dict[str, Any]) -> None:
    """Raise a `FieldError` for a near miss of a pod's, a container's or a metadata field."""
    for name in template:
        if name not in ("metadata", "spec"):
            raise unknown_field(name, ("metadata", "spec"), "spec.template")
    metadata_fields = ("name", "namespace", "labels", "annotations")
    _check(template.get("metadata"), metadata_fields, "spec.template.metadata")
    pod = _check(template.get("spec"), _POD_FIELDS.split(), "spec.template.spec")
    for group in ("initContainers", "containers"):
        containers = pod.get(group)
        for index, entry in enumerate(containers if isinstance(containers, list) else ()):
            field = f"spec.template.spec.{group}[{index}]"
            container = _check(entry, _CONTAINER_FIELDS.split(), field)
            _check(container.get("resources"), ("requests", "limits"), f"{field}.resources")


def _check(value: object, known: Collection[str], field: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        return {}
    for name in value:
        meant = None if name in known else nearest(name, known, cutoff=_VERY_CLOSE)
        # New fields often extend an old name by a word, as restartPolicyRules did.
        if meant and not (name.startswith(meant) and name[len(meant)].isupper()):
            raise unknown_field(name, known, field)
    return value
