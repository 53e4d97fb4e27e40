"""From `--budget`, `--with-node` and `--without-node` to a what-if."""

from collections import Counter

from fogmarket.analysis.lookup import UnknownName, find_node, find_service, require_known
from fogmarket.analysis.what_if import WhatIf
from fogmarket.api.errors import FieldError
from fogmarket.api.fogservice import parse_service_spec
from fogmarket.bidding.budgets import namespace_budget
from fogmarket.cli.terminal import fail, failing_on, warn
from fogmarket.records.snapshot import Snapshot

_MOST_NEW_NODES = 5000


def read_what_if(
    snapshot: Snapshot, budgets: list[str], without: list[str], more: list[str]
) -> WhatIf:
    changed: dict[str, dict[str, float]] = {"services": {}, "namespaces": {}, "groups": {}}
    counts = Counter[str]()
    with failing_on(UnknownName):
        for argument in budgets:
            kind, name = _whose(snapshot, argument.partition("=")[0])
            changed[kind][name] = _budget(argument)
        for like, count in map(_nodes, more):
            counts[find_node(snapshot, like)] += count
        gone = {find_node(snapshot, name) for name in without}
    return WhatIf(changed["services"], changed["namespaces"], changed["groups"], gone, counts)


def _whose(snapshot: Snapshot, name: str) -> tuple[str, str]:
    """A namespace that has a budget comes first, then a FogService, a namespace and a group."""
    groups = [each.name for each in snapshot.settings.groups or ()]
    namespaces = {each.namespace for each in snapshot.services}
    if name in namespaces and namespace_budget(snapshot, name) is not None:
        return "namespaces", name
    if any(name in (each.key, each.name) for each in snapshot.services):
        service = find_service(snapshot, name)
        if namespace_budget(snapshot, service.namespace) is not None:
            warn(
                f"the budget of {service.key} is only its weight inside its namespace. To try "
                f"another budget for the team, write --budget {service.namespace}=NUMBER."
            )
        return "services", service.key
    kind, _, short = name.rpartition("/")
    if kind == "group" or (name in groups and name not in namespaces):
        return "groups", require_known("group", short, groups)
    if kind == "namespace" or name in namespaces:
        return "namespaces", require_known("namespace in the market", short, namespaces)
    if not kind:
        known = [*namespaces, *(f"group/{each}" for each in groups)]
        require_known("team or FogService", name, known + [each.key for each in snapshot.services])
    return "services", find_service(snapshot, name).key


def _budget(argument: str) -> float:
    try:
        spec = {"budget": float(argument.partition("=")[2]), "baseDemand": {"cpu": 1}}
        return parse_service_spec(spec).budget
    except FieldError as error:
        fail(f"--budget {argument}: {error.problem}")
    except ValueError:
        fail(
            f"--budget {argument}: write NAMESPACE=NUMBER, group/NAME=NUMBER or "
            "NAMESPACE/NAME=NUMBER, such as shop=3"
        )


def _nodes(argument: str) -> tuple[str, int]:
    stated = dict(part.strip().partition("=")[::2] for part in argument.split(","))
    like, count = stated.pop("like", ""), stated.pop("count", "1")
    if stated or not like:
        fail(f"--with-node {argument}: write like=NODE or like=NODE,count=NUMBER")
    if not (count.isdecimal() and len(count) < 9 and 1 <= int(count) <= _MOST_NEW_NODES):
        fail(f"--with-node {argument}: count must be a whole number from 1 to {_MOST_NEW_NODES}")
    return like, int(count)
