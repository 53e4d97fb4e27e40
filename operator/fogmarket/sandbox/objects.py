"""Read and write objects of any kind, found through the API server's discovery."""

import abc
import builtins
import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from urllib.parse import quote, urlencode

from fogmarket.sandbox.connection import JSON, MERGE_PATCH, Object
from fogmarket.sandbox.errors import ApiRefusal, SandboxError


@dataclass(frozen=True)
class Resource:
    api_version: str
    kind: str
    plural: str
    namespaced: bool

    def collection_path(self, namespace: str | None = None) -> str:
        scope = f"/namespaces/{quote(namespace, safe='')}" if self.namespaced and namespace else ""
        return f"{_root(self.api_version)}{scope}/{self.plural}"

    def path(self, name: str, namespace: str | None = None) -> str:
        return f"{self.collection_path(namespace or 'default')}/{quote(name, safe='')}"


def _root(api_version: str) -> str:
    return f"/apis/{api_version}" if "/" in api_version else f"/api/{api_version}"


@contextlib.contextmanager
def ignoring_absence() -> Iterator[None]:
    try:
        yield
    except ApiRefusal as refusal:
        if refusal.status != 404:
            raise


class Objects(abc.ABC):
    """`kind` is a kind or its plural, in any case. Without a namespace, `list` reads all
    namespaces and the other methods use `default`."""

    def __init__(self) -> None:
        self._resources: dict[tuple[str, str | None], Resource] = {}

    @abc.abstractmethod
    def request(
        self, method: str, path: str, body: object = None, content_type: str = JSON
    ) -> Object: ...

    def get(self, kind: str, name: str, namespace: str | None = None) -> Object | None:
        with ignoring_absence():
            return self.request("GET", self.resource(kind).path(name, namespace))
        return None

    def list(
        self, kind: str, namespace: str | None = None, selector: str | None = None
    ) -> builtins.list[Object]:
        resource = self.resource(kind)
        query = f"?{urlencode({'labelSelector': selector})}" if selector else ""
        items = self.request("GET", resource.collection_path(namespace) + query)["items"]
        return [{"apiVersion": resource.api_version, "kind": resource.kind} | i for i in items]

    def patch(
        self,
        kind: str,
        name: str,
        patch: Object,
        namespace: str | None = None,
        subresource: str | None = None,
    ) -> Object:
        """A JSON merge patch: `None` removes a key, and a list replaces the whole list."""
        path = self.resource(kind).path(name, namespace)
        path += f"/{subresource}" if subresource else ""
        return self.request("PATCH", path, patch, MERGE_PATCH)

    def delete(
        self, kind: str, name: str, namespace: str | None = None, grace: int | None = None
    ) -> None:
        """Start deleting an object and its dependents. One that is already gone is no error."""
        options = {"propagationPolicy": "Background", "gracePeriodSeconds": grace}
        with ignoring_absence():
            self.request("DELETE", self.resource(kind).path(name, namespace), options)

    def resource(self, kind: str, api_version: str | None = None) -> Resource:
        if resource := self.find_resource(kind, api_version):
            return resource
        where = f" in {api_version}" if api_version else ""
        raise SandboxError(f"The cluster has no kind {kind!r}{where}.")

    def find_resource(self, kind: str, api_version: str | None = None) -> Resource | None:
        key = (kind.lower(), api_version)
        if key not in self._resources:
            for resource in self._discover():
                for name in (resource.kind.lower(), resource.plural):
                    self._resources.setdefault((name, None), resource)
                    self._resources[name, resource.api_version] = resource
        return self._resources.get(key)

    def _discover(self) -> Iterator[Resource]:
        groups = self.request("GET", "/apis")["groups"]
        for version in ["v1", *(v["groupVersion"] for g in groups for v in g["versions"])]:
            with ignoring_absence():
                for found in self.request("GET", _root(version))["resources"]:
                    if "/" not in found["name"]:
                        yield Resource(version, found["kind"], found["name"], found["namespaced"])
