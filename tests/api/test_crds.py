from pathlib import Path

from fogmarket.api.crds import crd_files, custom_resource_definitions

CRDS = Path(__file__).parents[2] / "crds"


def schemas():
    def walk(path, schema):
        yield path, schema
        for name, child in schema.get("properties", {}).items():
            yield from walk(f"{path}.{name}", child)
        for keyword in ("items", "additionalProperties"):
            if keyword in schema:
                yield from walk(f"{path}[]", schema[keyword])

    for crd in custom_resource_definitions():
        root = crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"]
        for part in ("spec", "status"):
            yield from walk(f"{crd['spec']['names']['kind']}.{part}", root["properties"][part])


def test_committed_files_match_the_types():
    committed = {path.name: path.read_text(encoding="utf-8") for path in CRDS.glob("*.yaml")}
    assert committed == crd_files(), "run: python -m fogmarket.api.crds crds/"


def test_every_field_has_a_description():
    assert [p for p, s in schemas() if not p.endswith("[]") and not s.get("description")] == []


def test_every_list_map_and_string_is_bounded():
    def is_bounded(schema):
        if "items" in schema:
            return "maxItems" in schema
        if "additionalProperties" in schema:
            return "maxProperties" in schema
        return schema.get("type") != "string" or "maxLength" in schema or "enum" in schema

    assert [path for path, schema in schemas() if not is_bounded(schema)] == []
