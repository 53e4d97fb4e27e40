"""Where each kind lives in the API."""

from typing import NamedTuple
from urllib.parse import quote

from fogmarket.api.names import API_VERSION


class Kind(NamedTuple):
    name: str
    api_version: str
    plural: str
    is_optional: bool = False
    """A cluster may not serve it, or not let us see it."""

    def collection(self, namespace: str = "") -> str:
        root = "/apis" if "/" in self.api_version else "/api"
        scope = f"/namespaces/{quote(namespace, safe='')}" if namespace else ""
        return f"{root}/{self.api_version}{scope}/{self.plural}"

    def path(self, key: str, subresource: str = "") -> str:
        """`key` is `namespace/name`, or a name alone."""
        namespace, _, name = key.rpartition("/")
        path = f"{self.collection(namespace)}/{quote(name, safe='')}"
        return f"{path}/{subresource}" if subresource else path


FOG_MARKET = Kind("FogMarket", API_VERSION, "fogmarkets")
FOG_SERVICE = Kind("FogService", API_VERSION, "fogservices")
NAMESPACE = Kind("Namespace", "v1", "namespaces")
NODE = Kind("Node", "v1", "nodes")
POD = Kind("Pod", "v1", "pods")
CLAIM = Kind("PersistentVolumeClaim", "v1", "persistentvolumeclaims")
VOLUME = Kind("PersistentVolume", "v1", "persistentvolumes")
REPLICA_SET = Kind("ReplicaSet", "apps/v1", "replicasets")
STATEFUL_SET = Kind("StatefulSet", "apps/v1", "statefulsets")
RESOURCE_QUOTA = Kind("ResourceQuota", "v1", "resourcequotas")
LIMIT_RANGE = Kind("LimitRange", "v1", "limitranges")
DISRUPTION_BUDGET = Kind("PodDisruptionBudget", "policy/v1", "poddisruptionbudgets")
JOB = Kind("Job", "batch/v1", "jobs")
POD_GROUP = Kind("PodGroup", "scheduling.k8s.io/v1beta1", "podgroups", is_optional=True)
DEVICE_KINDS = tuple(
    Kind(name, "resource.k8s.io/v1", plural, is_optional=True)
    for name, plural in (
        ("ResourceSlice", "resourceslices"),
        ("DeviceClass", "deviceclasses"),
        ("DeviceTaintRule", "devicetaintrules"),
        ("ResourceClaim", "resourceclaims"),
        ("ResourceClaimTemplate", "resourceclaimtemplates"),
    )
)
SERVICE = Kind("Service", "v1", "services", is_optional=True)
HTTP_ROUTE = Kind("HTTPRoute", "gateway.networking.k8s.io/v1", "httproutes", is_optional=True)
LEASE = Kind("Lease", "coordination.k8s.io/v1", "leases")
POLICY_BINDING = Kind(
    "MutatingAdmissionPolicyBinding",
    "admissionregistration.k8s.io/v1",
    "mutatingadmissionpolicybindings",
)
WEBHOOK_CONFIGURATION = Kind(
    "MutatingWebhookConfiguration",
    "admissionregistration.k8s.io/v1",
    "mutatingwebhookconfigurations",
)
SECRET = Kind("Secret", "v1", "secrets")
EVENT = Kind("Event", "v1", "events")

SNAPSHOT_KINDS = (
    FOG_MARKET,
    FOG_SERVICE,
    NAMESPACE,
    NODE,
    POD,
    CLAIM,
    VOLUME,
    REPLICA_SET,
    STATEFUL_SET,
    RESOURCE_QUOTA,
    LIMIT_RANGE,
    DISRUPTION_BUDGET,
    JOB,
    POD_GROUP,
    *DEVICE_KINDS,
)
