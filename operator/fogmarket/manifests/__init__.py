"""Kubernetes objects from files, as kubectl prints or accepts them."""

from fogmarket.manifests.errors import ManifestError
from fogmarket.manifests.reader import Manifest, read_manifests

__all__ = ["Manifest", "ManifestError", "read_manifests"]
