"""Return a cluster to the state it started in, faster than deleting namespaces would."""

from fogmarket.sandbox.objects import ignoring_absence
from fogmarket.sandbox.processes import wait_until

# Policies that could refuse a deletion come first, and owners before what they would recreate.
KINDS = """
    ValidatingAdmissionPolicyBinding ValidatingAdmissionPolicy
    MutatingAdmissionPolicyBinding MutatingAdmissionPolicy
    ValidatingWebhookConfiguration MutatingWebhookConfiguration
    FogService FogMarket CronJob Job Deployment StatefulSet DaemonSet ReplicaSet ControllerRevision
    PodDisruptionBudget ResourceQuota LimitRange Pod PersistentVolumeClaim PersistentVolume
    ResourceClaim ResourceClaimTemplate ResourceSlice DeviceClass DeviceTaintRule
    StorageClass PriorityClass RuntimeClass Node Lease Service ConfigMap Secret ServiceAccount
    RoleBinding Role ClusterRoleBinding ClusterRole Event
"""
AT_ONCE = {"gracePeriodSeconds": 0, "propagationPolicy": "Background"}
NAME_LABEL = "kubernetes.io/metadata.name"
# The controller manager puts these in every namespace.
FURNITURE = {("ServiceAccount", "default"), ("ConfigMap", "kube-root-ca.crt")}


def _identity(item):
    return item["kind"], item["metadata"].get("namespace"), item["metadata"]["name"]


class Wiper:
    def __init__(self, cluster, definitions, rights):
        self.cluster = cluster
        self._definitions = definitions
        self._roles = [each for each in rights if "rules" in each]
        self._kinds = [kind for kind in KINDS.split() if cluster.find_resource(kind)]
        self._original = {
            _identity(item)
            for kind in self._kinds
            if kind != "Event"
            for item in cluster.list(kind)
        }

    def wipe(self):
        self._restore_definitions()
        self._restore_roles()
        wait_until(self._reset_namespaces, "deleted namespaces to go")
        # Controllers may still act on what was just deleted: repeat until a pass finds nothing.
        wait_until(lambda: not sum(map(self._remove, self._kinds)), "the cluster to be empty")

    def _restore_definitions(self):
        for definition in self._definitions:
            if not self.cluster.get(definition["kind"], definition["metadata"]["name"]):
                self.cluster.apply([definition])
                kind = definition["spec"]["names"]["kind"]
                wait_until(lambda kind=kind: self._can_list(kind), kind)

    def _restore_roles(self):
        for role in self._roles:
            kind, namespace, name = _identity(role)
            if (self.cluster.get(kind, name, namespace) or {}).get("rules") != role["rules"]:
                self.cluster.apply([role])

    def _can_list(self, kind):
        with ignoring_absence():
            return self.cluster.list(kind) is not None

    def _reset_namespaces(self):
        settled = True
        for namespace in self.cluster.list("Namespace"):
            metadata = namespace["metadata"]
            labels = {key: None for key in metadata["labels"] if key != NAME_LABEL}
            if "deletionTimestamp" in metadata:
                self._remove("Pod")
                settled = False
            elif labels or metadata.get("annotations"):
                bare = {"metadata": {"labels": labels, "annotations": None}}
                self.cluster.patch("Namespace", metadata["name"], bare)
        return settled

    def _stays(self, item):
        kind, _, name = identity = _identity(item)
        # The API server renews a lease of its own.
        own = "apiserver.kubernetes.io/identity" in item["metadata"].get("labels", {})
        return own or identity in self._original or (kind, name) in FURNITURE

    def _remove(self, kind):
        """Delete what a test left of one kind, and say how many objects that was."""
        items = self.cluster.list(kind)
        doomed = [item["metadata"] for item in items if not self._stays(item)]
        shared = {item["metadata"].get("namespace") for item in items if self._stays(item)}
        collection = self.cluster.resource(kind).collection_path
        for namespace in {metadata.get("namespace") for metadata in doomed} - shared:
            self.cluster.request("DELETE", collection(namespace), AT_ONCE)
        for metadata in doomed:
            name, namespace = metadata["name"], metadata.get("namespace")
            if namespace in shared:
                self.cluster.delete(kind, name, namespace, grace=0)
            if metadata.get("finalizers"):
                with ignoring_absence():
                    self.cluster.patch(kind, name, {"metadata": {"finalizers": None}}, namespace)
        return len(doomed)
