"""Objects that several tests need."""

HOSTNAME = "kubernetes.io/hostname"


def local_volume(ordinal, host):
    size, modes = {"storage": "1Gi"}, ["ReadWriteOnce"]
    term = {"matchExpressions": [{"key": HOSTNAME, "operator": "In", "values": [host]}]}
    spec = {
        "capacity": size,
        "accessModes": modes,
        "local": {"path": "/data"},
        "nodeAffinity": {"required": {"nodeSelectorTerms": [term]}},
    }
    claim = {"accessModes": modes, "resources": {"requests": size}, "volumeName": f"disk-{ordinal}"}
    head = {"apiVersion": "v1"}
    return [
        head | {"kind": "PersistentVolume", "metadata": {"name": f"disk-{ordinal}"}, "spec": spec},
        head
        | {
            "kind": "PersistentVolumeClaim",
            "metadata": {"name": f"data-db-{ordinal}"},
            "spec": claim,
        },
    ]


REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"
PREFERRED = "preferredDuringSchedulingIgnoredDuringExecution"


def pod_term(app, key=HOSTNAME, **more):
    return {"topologyKey": key, "labelSelector": {"matchLabels": {"app": app}}, **more}


def beside(app, key=HOSTNAME, **more):
    return {"podAffinity": {REQUIRED: [pod_term(app, key, **more)]}}


def apart_from(app, key=HOSTNAME, **more):
    return {"podAntiAffinity": {REQUIRED: [pod_term(app, key, **more)]}}


def hard_spread(app, key=HOSTNAME):
    return [pod_term(app, key, maxSkew=1, whenUnsatisfiable="DoNotSchedule")]


def prefers(key, value):
    term = {"matchExpressions": [{"key": key, "operator": "In", "values": [value]}]}
    return {"nodeAffinity": {PREFERRED: [{"weight": 100, "preference": term}]}}


def namespaced(kind, key, api_version="v1", **spec):
    scope, _, name = key.rpartition("/")
    metadata = {"name": name, "namespace": scope or "default"}
    return {"apiVersion": api_version, "kind": kind, "metadata": metadata, "spec": spec}


def limit_range(scope="default", kind="Container", **limits):
    return namespaced("LimitRange", f"{scope}/range", limits=[{"type": kind, **limits}])


def resource_quota(scope, hard, **spec):
    return namespaced("ResourceQuota", f"{scope}/own", hard=hard, **spec)


def unavailable_at_most(app, pods, scope="default"):
    selector = {"matchLabels": {"app": app}}
    return namespaced(
        "PodDisruptionBudget", f"{scope}/{app}", "policy/v1", maxUnavailable=pods, selector=selector
    )


def priority_class(name, value):
    head = {"apiVersion": "scheduling.k8s.io/v1", "kind": "PriorityClass"}
    return head | {"metadata": {"name": name}, "value": value}
