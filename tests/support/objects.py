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
