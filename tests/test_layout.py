"""Rules of the house that an import contract cannot state."""

import ast
import re
from collections import Counter, defaultdict
from pathlib import Path

SOURCE = Path(__file__).parents[1] / "operator" / "fogmarket"
FILES = {path.relative_to(SOURCE): path.read_text() for path in SOURCE.rglob("*.py")}
RELEASED = ("market", "api", "sandbox")
SAME_JOB = {"__init__", "__main__", "errors"}


def test_no_two_files_or_classes_share_a_name_outside_the_released_paths():
    homes = defaultdict(list)
    for path, text in FILES.items():
        classes = [each.name for each in ast.parse(text).body if isinstance(each, ast.ClassDef)]
        for name in {path.stem, *classes} - SAME_JOB:
            homes[name].append(path)
    assert {
        name: paths
        for name, paths in homes.items()
        if len(paths) > 1 and any(path.parts[0] not in RELEASED for path in paths)
    } == {}


def test_no_folder_has_over_twenty_files_without_folders_inside_it():
    folders = Counter(path.parent for path in FILES)
    parents = {each.parent for each in folders}
    assert [each for each, files in folders.items() if files > 20 and each not in parents] == []


def test_modes_are_told_apart_only_where_they_are_read_and_where_they_are_enforced():
    assert {str(path) for path, text in FILES.items() if re.search(r"\bMode\.[A-Z]", text)} == {
        "records/services.py",
        "enforcement/passes.py",
    }
