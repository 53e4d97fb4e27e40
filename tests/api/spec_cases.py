"""Specs that the types and the API server must judge alike."""

DEMAND = {"baseDemand": {"cpu": 1}}
PODS = {"matchLabels": {"app": "web"}}


def _expression(**fields):
    return DEMAND | {"nodeSelector": {"matchExpressions": [{"key": "zone", **fields}]}}


FULL_SERVICE = {
    "budget": 2,
    "maxUnits": 600,
    "baseDemand": {"cpu": "200m", "memory": "512Mi", "bandwidth": "20M", "nvidia.com/gpu": 1},
    "nodeDemands": [
        {"nodeSelector": {"matchLabels": {"zone": "far"}}, "demand": {"bandwidth": "40M"}},
        {"nodeNames": ["edge-7"], "demand": {"cpu": 0.5}},
    ],
    "nodeSelector": {"matchExpressions": [{"key": "zone", "operator": "In", "values": ["far"]}]},
    "tolerations": [{"operator": "Exists"}, {"key": "gpu", "operator": "Equal", "value": "a100"}],
    "template": {
        "metadata": {"labels": {"app": "video"}, "annotations": {"note": "kept"}},
        "spec": {"containers": [{"name": "main", "image": "video:1"}]},
    },
}

GOOD_SERVICES = {
    "every field": FULL_SERVICE,
    "pods without a demand": {"podSelector": PODS},
    "empty pod selector": {"podSelector": {}},
    "pod selector without labels": {"podSelector": {"matchLabels": {}}},
    "paused": DEMAND | {"budget": 0},
    "tiny budget": DEMAND | {"budget": 1e-9},
    "huge budget": DEMAND | {"budget": 1e9},
    "resource that no node has": {"baseDemand": {"cpus": 1}},
    "empty node selector": DEMAND | {"nodeSelector": {}},
    "null field": DEMAND | {"maxUnits": None},
    "toleration without operator": DEMAND | {"tolerations": [{"key": "gpu"}]},
}

# Each case: the spec, the field that is named, and a part of the problem.
SCHEMA_FAULTS = {
    "misspelt": (DEMAND | {"maxUnit": 1}, "spec.maxUnit", 'did you mean "maxUnits"'),
    "snake case": (DEMAND | {"max_units": 1}, "spec.max_units", 'did you mean "maxUnits"'),
    "negative budget": (DEMAND | {"budget": -1}, "spec.budget", "0 or more"),
    "vanishing budget": (DEMAND | {"budget": 1e-30}, "spec.budget", "at least 1e-12"),
    "quoted budget": (DEMAND | {"budget": "2"}, "spec.budget", "expected a number"),
    "boolean budget": (DEMAND | {"budget": True}, "spec.budget", "got true"),
    "no demand": ({"budget": 1}, "spec.baseDemand", "required unless podSelector"),
    "empty demand": ({"baseDemand": {}}, "spec.baseDemand", "between 1 and"),
    "unit": ({"baseDemand": {"memory": "1Gb"}}, "spec.baseDemand.memory", "1G or 1Gi"),
    "negative demand": ({"baseDemand": {"cpu": -0.5}}, "spec.baseDemand.cpu", "negative"),
    "comma in an override": (
        DEMAND | {"nodeDemands": [{"nodeNames": ["a"], "demand": {"cpu": "1,5"}}]},
        "spec.nodeDemands[0].demand.cpu",
        "did you mean 1.5",
    ),
    "override for no node": (
        DEMAND | {"nodeDemands": [{"demand": {"cpu": 1}}]},
        "spec.nodeDemands[0]",
        "needs nodeSelector or nodeNames",
    ),
    "two modes": (DEMAND | {"template": {}, "podSelector": PODS}, "spec.podSelector", "at most"),
    "bare labels": (
        DEMAND | {"nodeSelector": {"zone": "far"}},
        "spec.nodeSelector.zone",
        "under matchLabels",
    ),
    "unquoted label": (
        DEMAND | {"nodeSelector": {"matchLabels": {"gpu": True}}},
        "spec.nodeSelector.matchLabels.gpu",
        "put it in quotes",
    ),
    "In without values": (
        _expression(operator="In"),
        "spec.nodeSelector.matchExpressions[0].values",
        "at least one value",
    ),
    "operator's case": (
        _expression(operator="exists"),
        "spec.nodeSelector.matchExpressions[0].operator",
        'did you mean "Exists"',
    ),
    "toleration without key": (
        DEMAND | {"tolerations": [{"value": "x"}]},
        "spec.tolerations[0].key",
        "needs operator Exists",
    ),
}

OTHER_FAULTS = {
    "all zero": ({"baseDemand": {"cpu": 0, "memory": "0"}}, "spec.baseDemand", "all zero"),
    "zero by override": (
        DEMAND | {"nodeDemands": [{"nodeNames": ["a"], "demand": {"cpu": 0}}]},
        "spec.nodeDemands[0].demand",
        "all zero",
    ),
    "exa": ({"baseDemand": {"memory": "1E"}}, "spec.baseDemand.memory", "exa"),
    "pods": ({"baseDemand": {"pods": 1}}, "spec.baseDemand.pods", "not a demand"),
    "bandwidth twice": (
        {"baseDemand": {"bandwidth": 1, "fogmarket.io/bandwidth": 1}},
        "spec.baseDemand.fogmarket.io/bandwidth",
        "keep one",
    ),
    "control character": ({"baseDemand": {"a\x1bb": 1}}, "spec.baseDemand.a\\x1bb", "not a reso"),
    "NaN budget": (DEMAND | {"budget": float("nan")}, "spec.budget", "finite"),
    "not a mapping": ([], "spec", "expected a mapping"),
}

MARKET_FAULTS = {
    "headroom": ({"headroomPercent": 120}, "spec.headroomPercent", "100 or less"),
    "bandwidth": ({"defaultBandwidth": "1Gbps"}, "spec.defaultBandwidth", "did you mean 1G?"),
    "scheme": ({"scheme": "GEG"}, "spec.scheme", 'did you mean "geg"'),
    "interval": ({"intervalSeconds": 0}, "spec.intervalSeconds", "1 or more"),
    "budget": ({"namespaceBudgets": {"a": -1}}, "spec.namespaceBudgets.a", "0 or more"),
    "misspelt": ({"dryrun": True}, "spec.dryrun", 'did you mean "dryRun"'),
}
