import json

import pytest

from fogmarket.manifests import read_manifests

VALUES = {
    "1e9": 10**9,
    "1e-9": 1e-9,
    "2.0": 2,
    ".5": 0.5,
    "1_000": 1000,
    "0x1F": 31,
    "010": 8,
    "0o10": 8,
    "089": 89,
    "1:30": "1:30",
    "=": "=",
    "1E": "1E",
    "1,5": "1,5",
    "1e999": "1e999",
    "1.2.3": "1.2.3",
    "2024-01-01": "2024-01-01",
    "2024-01-01T10:00:00Z": "2024-01-01T10:00:00Z",
    "y": True,
    "Off": False,
    "oN": "oN",
    "~": None,
    "'1'": "1",
    "!!str 1": "1",
    "!!int '1'": 1,
    "{1: a, on: b}": {"1": "a", "true": "b"},
    "{a: 1, <<: {a: 2}}": {"a": 2},
    "{<<: [{a: 1}, {a: 2, b: 2}]}": {"a": 1, "b": 2},
}


@pytest.fixture
def sample(tmp_path):
    path = tmp_path / "sample.yaml"
    lines = "".join(f"- {text}\n" for text in VALUES)
    path.write_text(f"apiVersion: example.com/v1\nkind: X\nmetadata: {{name: x}}\nspec:\n{lines}")
    return str(path)


def typed(values):
    return {text: (type(value), value) for text, value in zip(VALUES, values, strict=True)}


def test_scalars_resolve(sample):
    assert typed(read_manifests([sample])[0].body["spec"]) == typed(VALUES.values())


def test_kubectl_resolves_them_the_same(cluster, sample):
    printed = cluster.kubectl("label", "--local", "-f", sample, "a=b", "-o", "json").stdout
    assert typed(json.loads(printed)["spec"]) == typed(VALUES.values())
