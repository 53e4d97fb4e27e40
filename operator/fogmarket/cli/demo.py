"""`fogmarket demo`."""

import contextlib
import signal
from pathlib import Path
from typing import Annotated

import typer

from fogmarket.cli.terminal import fail, failing_on


def demo(
    example: Annotated[
        str, typer.Argument(help="The name of an example, or a file or folder of your own.")
    ] = "campus",
    once: Annotated[bool, typer.Option("--once", help="Exit after the first clearing.")] = False,
    plain: Annotated[
        bool, typer.Option("--plain", help="For comparison: the plain scheduler, and no market.")
    ] = False,
) -> None:
    """Run the operator on a throwaway control plane. Your own cluster is never touched."""
    from fogmarket.cli.demo_session import play
    from fogmarket.manifests import ManifestError
    from fogmarket.sandbox import SandboxError

    source = _find(example)
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.default_int_handler)
    with failing_on(SandboxError, ManifestError), contextlib.suppress(KeyboardInterrupt):
        play(source, once=once, with_market=not plain)


def _find(example: str) -> Path:
    package = Path(__file__).parent.parent
    # A wheel carries the examples inside the package; a checkout has them at its root.
    folder = next(
        f for f in (package / "examples", package.parent.parent / "examples") if f.is_dir()
    )
    known = {file.stem: file for file in sorted(folder.glob("*.yaml"))}
    if example in known:
        return known[example]
    if not Path(example).exists():
        fail(f"{example} is no file, and no example; the examples are {', '.join(known)}")
    return Path(example)
