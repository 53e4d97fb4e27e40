"""Checks on what surrounds a spec, so that a slip there cannot make an object vanish unnoticed."""

import re
from collections.abc import Collection
from functools import lru_cache
from typing import Any

from fogmarket.api.errors import FieldError, describe, nearest, printable, unknown_field
from fogmarket.api.fields import DNS_LABEL, DNS_SUBDOMAIN
from fogmarket.api.names import API_VERSION, GROUP, MARKET_NAME
from fogmarket.manifests.template_fields import check_template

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
        check_template(template)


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
