"""Record what a release leaves in a cluster. Run it with that release's code on the path:

PYTHONPATH=RELEASE/operator python tests/upgrade/record.py > tests/upgrade/COMMIT.json
"""

import json

from fogmarket.api.crds import custom_resource_definitions
from fogmarket.sandbox import Cluster, ensure_tools
from fogmarket.sandbox import builders as make
from fogmarket.sandbox.playing import wait_until_still
from fogmarket.sandbox.programs import start_operator
from fogmarket.sandbox.scheduling import start_scheduler

KINDS = ("FogMarket", "Node", "FogService", "Pod", "ReplicaSet", "Deployment")
TEMPLATE = {"spec": {"containers": [{"name": "main", "image": make.IMAGE}]}}
NEAR = {"matchLabels": {"zone": "near"}}
OBJECTS = [
    make.fog_market(headroomPercent=10, namespaceBudgets={"shop": 2, "lab": 1, "video": 1.5}),
    make.node("near", 8, "16Gi", labels={"zone": "near"}, bandwidth="1G"),
    make.node("far-1", 6, "32Gi", bandwidth="500M"),
    make.node("far-2", 4, "8Gi", bandwidth="500M"),
    make.pod("default/unmanaged", "500m", nodeName="near"),
    make.service_of_pods("shop/web"),
    make.deployment("shop/web", 6),
    make.service("shop/advice", baseDemand={"cpu": "300m", "memory": "1Gi"}),
    make.service_of_pods("lab/batch", baseDemand={"cpu": "250m"}),
    make.deployment("lab/batch", 6, "750m", "2Gi"),
    make.service(
        "video/encoder",
        baseDemand={"cpu": "500m", "memory": "512Mi", "bandwidth": "20M"},
        nodeDemands=[{"nodeSelector": NEAR, "demand": {"cpu": "400m"}}],
        template=TEMPLATE,
    ),
]

with Cluster(ensure_tools()) as cluster:
    cluster.apply([*custom_resource_definitions(), *make.with_namespaces(OBJECTS)])
    start_scheduler(cluster)
    start_operator(cluster)
    wait_until_still(cluster)
    found = [each for kind in KINDS for each in cluster.list(kind)]
for each in found:
    del each["metadata"]["managedFields"]
    if each["kind"] not in ("FogMarket", "FogService"):
        status = each.pop("status")
        each |= (
            {"status": {"allocatable": status["allocatable"]}} if "allocatable" in status else {}
        )
print("[\n" + ",\n".join(map(json.dumps, found)) + "\n]")
