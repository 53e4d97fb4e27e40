"""Checks on what the API types do not cover, so that a slip there cannot go unnoticed."""

import re
from collections.abc import Collection
from functools import lru_cache
from typing import Any

from fogmarket.api.errors import FieldError, describe, nearest, printable, unknown_field
from fogmarket.api.fields import DNS_LABEL, DNS_SUBDOMAIN
from fogmarket.api.names import API_VERSION, GROUP, MARKET_NAME

_OWN_KINDS = ("FogService", "FogMarket")
_BUILT_IN_KINDS = ("Node", "Pod", "Deployment", "StatefulSet", "DaemonSet", "List")
_TOP_LEVEL_FIELDS = ("apiVersion", "kind", "metadata", "spec", "status")
_METADATA_FIELDS = (
    "name",
    "namespace",
    "labels",
    "annotations",
    "generateName",
    "uid",
    "resourceVersion",
    "generation",
    "creationTimestamp",
    "deletionTimestamp",
    "deletionGracePeriodSeconds",
    "ownerReferences",
    "finalizers",
    "managedFields",
    "selfLink",
)


def check_envelope(body: dict[str, Any]) -> None:
    """Raise a `FieldError` for a misspelt kind, or a fault outside the spec of our own kinds."""
    kind, api_version = body["kind"], body.get("apiVersion") or ""
    if not isinstance(api_version, str):
        raise FieldError("apiVersion", f"expected a string, got {describe(api_version)}")
    if kind in _OWN_KINDS:
        _check_own_object(body)
    elif meant := _meant_kind(kind, api_version):
        raise FieldError("kind", f'unknown kind {describe(kind)}; did you mean "{meant}"?')
    elif not re.fullmatch(r"[A-Za-z][-A-Za-z0-9]*", kind):
        raise FieldError("kind", f"{describe(kind)} is not a kind; use ASCII letters and digits")
    else:
        _mapping(body.get("metadata"), "metadata")


@lru_cache(maxsize=1024)
def _meant_kind(kind: str, api_version: str) -> str | None:
    if api_version.partition("/")[0] == GROUP:
        return nearest(kind, _OWN_KINDS, cutoff=0)
    if api_version in ("", "v1", "apps/v1") and kind not in _BUILT_IN_KINDS:
        return nearest(kind, _BUILT_IN_KINDS, cutoff=0.75) or nearest(kind, _OWN_KINDS, cutoff=0.9)
    return nearest(kind, _OWN_KINDS, cutoff=0.95)


def _check_own_object(body: dict[str, Any]) -> None:
    _check_names(body, _TOP_LEVEL_FIELDS, "")
    if (api_version := body.get("apiVersion")) != API_VERSION:
        raise FieldError("apiVersion", f"expected {API_VERSION}, got {describe(api_version)}")
    metadata = _mapping(body.get("metadata"), "metadata")
    _check_metadata(metadata)
    if body["kind"] == "FogMarket" and metadata["name"] != MARKET_NAME:
        raise FieldError("metadata.name", f"the FogMarket must be named {MARKET_NAME}")
    template = _mapping(body.get("spec"), "spec").get("template")
    if body["kind"] == "FogService" and isinstance(template, dict):
        _check_template(template)


def _check_metadata(metadata: dict[str, Any]) -> None:
    _check_names(metadata, _METADATA_FIELDS, "metadata")
    if metadata.get("name") in (None, ""):
        raise FieldError("metadata.name", "is required")
    for field, pattern, limit in (("name", DNS_SUBDOMAIN, 253), ("namespace", DNS_LABEL, 63)):
        if (value := metadata.get(field)) in (None, ""):
            continue
        _check_string(value, f"metadata.{field}")
        if len(value) > limit or not re.fullmatch(pattern, value):
            advice = f"use up to {limit} lower-case letters, digits and hyphens"
            raise FieldError(f"metadata.{field}", f"{describe(value)} is not valid; {advice}")
    for field in ("labels", "annotations"):
        for key, value in _mapping(metadata.get(field), f"metadata.{field}").items():
            if value is not None:
                _check_string(value, f"metadata.{field}.{printable(key)}")


def _check_names(mapping: dict[str, Any], known: Collection[str], parent: str) -> None:
    for name in mapping:
        if name not in known:
            raise unknown_field(name, known, parent)


def _check_string(value: object, field: str) -> None:
    if not isinstance(value, str):
        raise FieldError(field, f"expected a string, got {describe(value)}; put it in quotes")


def _mapping(value: object, field: str) -> dict[str, Any]:
    if value is not None and not isinstance(value, dict):
        raise FieldError(field, f"expected a mapping, got {describe(value)}")
    return value or {}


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


def _check_template(template: dict[str, Any]) -> None:
    """Kubernetes adds pod fields in most releases, so only a near miss of a known one fails."""
    for name in template:
        if name not in ("metadata", "spec"):
            raise unknown_field(name, ("metadata", "spec"), "spec.template")
    metadata_fields = ("name", "namespace", "labels", "annotations")
    _check_fields(template.get("metadata"), metadata_fields, "spec.template.metadata")
    pod = _check_fields(template.get("spec"), _POD_FIELDS.split(), "spec.template.spec")
    for group in ("initContainers", "containers"):
        containers = pod.get(group)
        for index, entry in enumerate(containers if isinstance(containers, list) else ()):
            field = f"spec.template.spec.{group}[{index}]"
            container = _check_fields(entry, _CONTAINER_FIELDS.split(), field)
            _check_fields(container.get("resources"), ("requests", "limits"), f"{field}.resources")


def _check_fields(value: object, known: Collection[str], field: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        return {}
    for name in value:
        meant = None if name in known else nearest(name, known, cutoff=_VERY_CLOSE)
        # New fields often extend an old name by a word, as restartPolicyRules did.
        if meant and not (name.startswith(meant) and name[len(meant)].isupper()):
            raise unknown_field(name, known, field)
    return value
