"""`fogmarket compare`."""

from fogmarket.cli import options
from fogmarket.cli.terminal import console


def compare(
    files: options.Files = None,
    live: options.Live = False,
    output: options.Output = options.Format.TABLE,
    kubeconfig: options.Kubeconfig = None,
    context: options.Context = None,
) -> None:
    """Set the market beside the other ways of sharing the same cluster."""
    from fogmarket.cli.comparisons import print_scores
    from fogmarket.cli.loading import comparison_of, load_snapshot
    from fogmarket.cli.structured_output import print_document, score_document

    scores = comparison_of(load_snapshot(files, live, kubeconfig, context))
    if output is options.Format.TABLE:
        print_scores(scores, console())
    else:
        print_document({"schemes": [score_document(each) for each in scores]}, output)
