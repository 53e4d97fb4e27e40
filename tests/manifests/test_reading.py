import io
import json

import pytest
import yaml

from fogmarket.manifests import read_manifests

NODES = [
    {"apiVersion": "v1", "kind": "Node", "metadata": {"name": name, "annotations": {"at": "Köln"}}}
    for name in ("a", "b")
]
YAML = yaml.safe_dump_all(NODES, allow_unicode=True)
LIST = {"apiVersion": "v1", "kind": "List", "items": NODES}
NODE_LIST = LIST | {"kind": "NodeList", "items": [{"metadata": n["metadata"]} for n in NODES]}

FORMS = {
    "documents": YAML,
    "empty documents": f"---\n# nothing\n---\n{YAML}---\n",
    "CRLF": YAML.replace("\n", "\r\n"),
    "joined files with marks": YAML.replace("---\n", "---\n\ufeff"),
    "List": yaml.safe_dump(LIST),
    "NodeList without kinds": json.dumps(NODE_LIST),
    "nested lists": json.dumps(LIST | {"items": [NODE_LIST]}, indent="\t"),
    "JSON array": json.dumps(NODES),
    "concatenated JSON": "".join(map(json.dumps, NODES)),
    "JSON between separators": "\n---\n".join(map(json.dumps, NODES)),
    "flow YAML": yaml.safe_dump(LIST, default_flow_style=True),
}


@pytest.fixture
def read(tmp_path):
    def bodies(text, encoding="utf-8"):
        (tmp_path / "in").write_bytes(text.encode(encoding))
        return [manifest.body for manifest in read_manifests([str(tmp_path / "in")])]

    return bodies


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_the_same(read, form):
    assert read(FORMS[form]) == NODES


@pytest.mark.parametrize("mark", ["", "\ufeff"], ids=["bare", "marked"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16le", "utf-16be", "utf-32le", "utf-32be"])
@pytest.mark.parametrize("form", ["CRLF", "concatenated JSON"])
def test_every_encoding_reads_the_same(read, form, encoding, mark):
    assert read(mark + FORMS[form], encoding) == NODES


def test_sources_are_read_in_order_and_directories_by_name(tmp_path, monkeypatch):
    for name in ("b.yml", "a.JSON", "c.yaml", "notes.txt"):
        (tmp_path / name).write_text(json.dumps(NODES[0]))
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"kind: Pod")))
    monkeypatch.chdir(tmp_path)
    sources = [manifest.source for manifest in read_manifests(["-", "."])]
    assert sources == ["standard input", "a.JSON", "b.yml", "c.yaml"]


def test_overrides_after_a_merge_are_not_duplicates(read):
    (body,) = read("kind: X\nbase: &base {a: 1, b: 2}\nspec: {<<: *base, b: 3}")
    assert body["spec"] == {"a": 1, "b": 3}


@pytest.mark.parametrize("kind", ["IPAllowList", "Service", "PodTemplate", "ReplicaSet"])
def test_other_kinds_pass_through(read, kind):
    body = {"apiVersion": "v1", "kind": kind, "spec": {}}
    assert read(json.dumps(body)) == [body]


def test_template_may_hold_fields_of_a_newer_kubernetes(read):
    template = {"spec": {"quantumPolicy": 1, "runtimeClassNameRef": 2}}
    service = {"apiVersion": "fogmarket.io/v1alpha1", "kind": "FogService"}
    service |= {"metadata": {"name": "a"}, "spec": {"template": template}}
    assert read(json.dumps(service)) == [service]


@pytest.mark.parametrize("folder", ["nodes", "workloads"])
def test_real_files_give_the_objects_that_pyyaml_finds(shared_data, folder):
    for path in (shared_data / folder).iterdir():
        documents = filter(None, yaml.load_all(path.read_bytes(), yaml.CSafeLoader))
        expected = [item for each in documents for item in each.get("items", [each])]
        bodies = [manifest.body for manifest in read_manifests([str(path)])]
        assert expected
        assert [(b["metadata"]["name"], b.get("spec")) for b in bodies] == [
            (e["metadata"]["name"], e.get("spec")) for e in expected
        ]
