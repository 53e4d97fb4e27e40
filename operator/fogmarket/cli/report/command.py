"""`fogmarket report`."""

from pathlib import Path
from typing import Annotated

import typer

from fogmarket.cli import options
from fogmarket.cli.terminal import console, fail, plain, working
from fogmarket.manifests.saving import saving


def report(
    files: options.Files = None,
    recursive: options.Recursive = False,
    live: options.Live = False,
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="FILE|-", readable=False, help="Where to write the page."
        ),
    ] = Path("report.html"),
    scheme: options.Scheme = None,
    enroll: options.Enroll = None,
    enroll_all: options.EnrollAll = False,
    kubeconfig: options.Kubeconfig = None,
    context: options.Context = None,
) -> None:
    """Write a web page of prices, shares, schemes and where to add capacity."""
    from fogmarket.cli.loading import comparison_of, load_snapshot, plan_of
    from fogmarket.cli.report.page import render
    from fogmarket.enforcement.passes import preview_evictions

    snapshot = load_snapshot(files, live, kubeconfig, context, enroll or (), enroll_all, recursive)
    try:
        # Opened first, so that a mistyped path is known before minutes of solving.
        with saving(output) as file:
            plan = plan_of(snapshot, scheme)
            scores = comparison_of(snapshot)
            with working("Drawing the page"):
                evicted = {each.pod.key for each in preview_evictions(plan)}
                file.write(render(plan, scores, evicted).encode())
    except OSError as error:
        fail(f"cannot write {output}: {error.strerror or error}")
    if str(output) != "-":
        console(stderr=True).print(plain(f"Wrote {output}"), soft_wrap=True)
