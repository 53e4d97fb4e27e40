"""Markets with teams that the contested messes gave rise to, and that are hard to solve."""

import json
from pathlib import Path

from fogmarket import Branch, Claim, Market


def _tree(fields):
    if "children" not in fields:
        return Claim(**fields)
    return Branch(**fields | {"children": tuple(map(_tree, fields["children"]))})


HARD_MARKETS = {
    name: Market(**fields | {"spending": list(map(_tree, fields["spending"]))})
    for name, fields in json.loads(Path(__file__).with_suffix(".json").read_text()).items()
}
