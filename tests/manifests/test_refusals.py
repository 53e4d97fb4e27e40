import pytest

from fogmarket.manifests import ManifestError, limits, read_manifests

OURS = "apiVersion: fogmarket.io/v1alpha1\n"
SERVICE = f"{OURS}kind: FogService\nmetadata: {{name: a, namespace: team}}\n"
LAUGHS = "kind: X\nl0: &l0 [x]\n" + "".join(
    f"l{n + 1}: &l{n + 1} [{', '.join([f'*l{n}'] * 10)}]\n" for n in range(12)
)
DEEP_BY_ALIAS = "kind: X\nl0: &l0 []\n" + "".join(
    f"l{n + 1}: &l{n + 1} [*l{n}]\n" for n in range(200)
)

CASES = {
    "syntax": ("kind: Node\na: [1\nb: 2", "line 3: not valid YAML"),
    "tab": ("kind: Node\na:\n\tb: 2", "indent with spaces"),
    "truncated JSON": ('{"kind": "Node",\n"a": ', "line 2: not valid JSON"),
    "duplicate key": ("kind: Node\na: 1\na: 2", 'line 3: the key "a" appears twice'),
    "duplicate JSON key": ('{"a": 1,\n"a": 2}', 'line 2: the key "a" appears twice'),
    "missing separator": ("kind: Node\nkind: Pod", "is a --- missing"),
    "unrendered template": ("kind: Node\na: {{ .Values.a }}", "has not been rendered"),
    "code page": ("kind: Node\na: K\xf6ln".encode("cp1252"), "line 2: not valid UTF-8"),
    "binary": (b"\0" * 100, "binary data"),
    "escape character": ("kind: Node\na: \x1b[0m", "line 2: YAML does not allow"),
    "prose": ("hello", 'expected a Kubernetes object, got "hello"'),
    "no kind": ("kind: List\nitems: [{metadata: {name: a}}]", "items[0]: a: kind: is required"),
    "capital Kind": ("Kind: Node", 'Kind: unknown field; did you mean "kind"'),
    "misspelt items": ("kind: List\nitmes: []", 'did you mean "items"'),
    "misspelt kind": (f"{OURS}kind: FogServce", 'did you mean "FogService"'),
    "lower-case kind": (f"{OURS}kind: fogmarket", 'did you mean "FogMarket"'),
    "lower-case node": ("apiVersion: v1\nkind: node", 'did you mean "Node"'),
    "full-width kind": ("kind: \uff30\uff4f\uff44", "use ASCII letters"),
    "Markdown fence": ("```yaml\nkind: Node\n```", "remove the Markdown fence"),
    "version": (SERVICE.replace("v1alpha1", "v1"), "expected fogmarket.io/v1alpha1"),
    "top-level field": (f"{SERVICE}spce: {{}}", "FogService team/a: spce: unknown field; did"),
    "metadata field": (SERVICE.replace("namespace", "namepsace"), "metadata.namepsace: unknown"),
    "no name": (f"{OURS}kind: FogService", "metadata.name: is required"),
    "invalid name": (SERVICE.replace("name: a", 'name: "A\\e"'), "lower-case letters"),
    "market's name": (SERVICE.replace("FogService", "FogMarket"), "must be named default"),
    "container field": (
        f"{SERVICE}spec: {{template: {{spec: {{containers: [{{imgae: x}}]}}}}}}",
        'spec.template.spec.containers[0].imgae: unknown field; did you mean "image"',
    ),
    "deep YAML": ("a: " + "[" * 200_000, "nested more than 100"),
    "deep block YAML": ("- " * 200_000, "nested more than 100"),
    "deep JSON": ('{"a":' * 200_000, "nested more than 100"),
    "slightly deep JSON": ('{"a":' * 101 + "1" + "}" * 101, "nested more than 100"),
    "deep by alias": (DEEP_BY_ALIAS, "nested more than 100"),
    "alias bomb": (LAUGHS, "aliases expand to more than"),
    "circular alias": ("a: &a [*a]", "no finished anchor"),
}


def refusal(source):
    with pytest.raises(ManifestError) as caught:
        read_manifests([str(source)])
    message = str(caught.value)
    assert message.startswith(f"{source}: ")
    assert message.isprintable()
    return message


@pytest.mark.parametrize("name", CASES)
def test_refusal_names_the_file_and_the_problem(tmp_path, name):
    content, problem = CASES[name]
    path = tmp_path / "bad.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    assert problem in refusal(path)


def test_missing_file_and_empty_directory(tmp_path):
    assert "No such file" in refusal(tmp_path / "absent.yaml")
    assert "has no .yaml, .yml or .json file" in refusal(tmp_path)


def test_oversized_file_is_refused_by_its_size(tmp_path):
    with (tmp_path / "huge.json").open("wb") as sparse:
        sparse.truncate(limits.MAX_FILE_BYTES + 1)
    assert "limit of 4 GiB" in refusal(tmp_path / "huge.json")


@pytest.mark.parametrize("text", ["kind: Pod\n---\n" * 4, "kind: PodList\nitems: [{}, {}, {}, {}]"])
def test_too_many_objects(tmp_path, monkeypatch, text):
    monkeypatch.setattr(limits, "MAX_OBJECTS", 3)
    (tmp_path / "many.yaml").write_text(text)
    assert "limit of 3 objects" in refusal(tmp_path / "many.yaml")
