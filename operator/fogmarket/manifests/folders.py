"""Which files of a directory are read."""

import shlex
from collections.abc import Callable
from pathlib import Path

from fogmarket.api.errors import printable
from fogmarket.manifests.errors import ManifestError
from fogmarket.records.phrases import some

_SUFFIXES = (".yaml", ".yml", ".json")
# The files beside one of these are a tool's inputs, and mean something else without the tool.
_RENDERERS = {
    **dict.fromkeys(
        ("kustomization.yaml", "kustomization.yml", "Kustomization"), "kubectl kustomize"
    ),
    "Chart.yaml": "helm template",
}


def files_in(folder: Path, recursive: bool, warn: Callable[[str], None]) -> list[Path]:
    """By name, a folder's own files before those of its subfolders. Raises OSError."""
    for marker in _RENDERERS:
        if (folder / marker).exists():
            refuse_unrendered(folder / marker)
    files, folders = _entries(folder)
    if recursive or _is_cluster_dump(files, folders):
        # A link may lead back up the tree.
        skipped = [each for each in folders if each.is_symlink()]
        advice = "links are not followed; name them with -f"
        for inner in folders:
            files += [] if inner in skipped else files_in(inner, True, warn)
    else:
        skipped, advice = folders, "add -R to read them"
    if skipped:
        names = some([printable(each.name) for each in skipped], 5)
        warn(f"{path_text(folder)}: folders were skipped ({names}); {advice}")
    return files


def refuse_unrendered(file: Path) -> None:
    if command := _RENDERERS.get(file.name):
        raise ManifestError(
            f"{path_text(file.parent)}: its {file.name} says how the files are to be rendered; "
            f"read the result:\n  {command} {shlex.quote(path_text(file.parent))} | "
            "fogmarket plan -f -"
        )


def path_text(path: Path) -> str:
    return printable(str(path), 4096)


def _entries(folder: Path) -> tuple[list[Path], list[Path]]:
    entries = sorted(folder.iterdir())
    files = [each for each in entries if each.suffix.lower() in _SUFFIXES and not each.is_dir()]
    return files, [each for each in entries if each.is_dir() and not each.name.startswith(".")]


def _is_cluster_dump(files: list[Path], folders: list[Path]) -> bool:
    """`kubectl cluster-info dump` writes the nodes, and a folder with pods for each namespace."""
    return any(each.stem == "nodes" for each in files) and any(
        (folder / f"pods{suffix}").is_file() for folder in folders for suffix in _SUFFIXES
    )
