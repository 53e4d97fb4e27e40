"""What a what-if changes, and nothing that stays the same."""

from collections import Counter

from rich.console import Console
from rich.text import Text

from fogmarket.analysis.gains import Gain, gains
from fogmarket.analysis.what_if import Move
from fogmarket.clearing.plan import Plan
from fogmarket.cli.node_tables import MOST_ROWS, group_label, like_nodes, price_text, short_names
from fogmarket.cli.table_style import Listing, is_wide
from fogmarket.cli.tables import print_verdict
from fogmarket.cli.terminal import plain, say
from fogmarket.records.phrases import amounts_text, number, plural, some
from fogmarket.records.resources import price_unit

_MOST_MOVES = 40


def print_change(before: Plan, after: Plan, moves: list[Move], out: Console) -> None:
    services = _services(before, after)
    gained = gains(before, after)
    teams = _teams(before, after, gained)
    if after.has_teams and not gained:
        say(out, Text("No team would gain or lose anything.\n"))
    for listing in (teams, services, _workloads(before, after), _prices(before, after, out)):
        if listing.rows:
            listing.print(out)
    if same := len(after.services) - len(services.rows):
        say(out, Text(f"Unchanged: {plural(same, 'service')}."))
    _print_moves(moves, out)
    pairs = zip(before.services, after.services, strict=True)
    print_verdict(after, (new for old, new in pairs if new.condition != old.condition), out)


def _teams(before: Plan, after: Plan, gained: list[Gain]) -> Listing:
    """In cores, and in what else has a price. A FogService on its own is in the next table."""
    listing = Listing("Team", ">Budget", ">Pods", "Gains", "Loses")
    priced = {r for plan in (before, after) for n in plan.nodes for r, p in n.prices.items() if p}
    for each in (each for each in gained if each.after.team.kind != "FogService"):
        budgets = (number(side.team.budget, 3) for side in (each.before, each.after))
        change = {r: a for r, a in each.resources.items() if r in priced or r == "cpu"}
        listing.add_row(
            plain(each.before.team.name, "bold"),
            " -> ".join(dict.fromkeys(budgets)),
            f"{each.pods:+,}" if each.pods else "",
            plain(amounts_text({r: a for r, a in change.items() if a > 0}), "green"),
            plain(amounts_text({r: -a for r, a in change.items() if a < 0}), "red"),
        )
    return listing


def _services(before: Plan, after: Plan) -> Listing:
    listing = Listing(
        "Service", ">Budget", ">Units\nbefore", ">after", ">Change", ">Granted\nbefore", ">after"
    )
    for old, new in zip(before.services, after.services, strict=True):
        budgets, units, granted = (
            (number(getattr(old, name), digits), number(getattr(new, name), digits))
            for name, digits in (("budget", 3), ("units", 4), ("granted_units", 4))
        )
        if any(was != now for was, now in (budgets, units, granted)):
            budget = " -> ".join(dict.fromkeys(budgets))
            change = _change(old.units or 0, new.units or 0)
            listing.add_row(plain(old.service.key, "bold"), budget, *units, change, *granted)
    return listing


def _change(before: float, after: float) -> Text:
    if abs(after - before) <= 5e-4 * before:
        return Text("")
    text = f"{after / before - 1:+.1%}" if before else "new"
    return Text(text, "green" if after > before else "red")


def _workloads(before: Plan, after: Plan) -> Listing:
    listing = Listing("Workload", "?Kind", ">Pods\nwanted", ">Granted\nbefore", ">after")
    for old, new in zip(before.services, after.services, strict=True):
        granted = {(each.kind, each.name): each.granted for each in new.workloads}
        for each in old.workloads:
            if (now := granted.get((each.kind, each.name), 0)) != each.granted:
                name = plain(f"{old.service.namespace}/{each.name}", "bold")
                counts = (f"{count:,}" for count in (each.wanted, each.granted, now))
                listing.add_row(name, each.kind, *counts)
    return listing


def _prices(before: Plan, after: Plan, out: Console) -> Listing:
    listing = Listing("Node", "Price of", ">before", ">after")
    resources, earlier = (
        before.resources_in_demand(before.nodes),
        {n.node.name: n for n in before.nodes},
    )
    staying = [each for each in after.nodes if each.node.name in earlier]
    is_whole = is_wide(out) or len(staying) <= MOST_ROWS
    groups = [[each] for each in staying] if is_whole else like_nodes(staying, resources)
    changed = 0
    for nodes in groups:
        label = group_label(nodes)
        for name, short in zip(resources, short_names(resources), strict=True):
            old = price_text([earlier[each.node.name] for each in nodes], name)
            if old.plain == (new := price_text(nodes, name)).plain:
                continue
            changed += bool(label)
            if is_whole or changed <= MOST_ROWS:
                listing.add_row(label, f"{short}/{price_unit(name)[0]}", old, new)
            label = Text()
    if not is_whole and changed > MOST_ROWS:
        listing.add_row(f"and {changed - MOST_ROWS:,} more; -o wide lists all")
    return listing


def _print_moves(moves: list[Move], out: Console) -> None:
    if not moves:
        say(out, Text("No pod would move."))
        return
    shown = moves if is_wide(out) else moves[:_MOST_MOVES]
    listing, service = Listing("Service and node", "Would", ">Units", "?Pods"), ""
    for move in shown:
        if move.service != service:
            listing.add_row(plain(service := move.service, "bold"))
        listing.add_row(
            f"  {move.node}",
            f"{move.action} {plural(move.pods, 'pod')}",
            f"{number(move.units_before)} -> {number(move.units_after)}",
            some(move.names),
        )
    listing.print(out)
    counts: Counter[str] = Counter()
    for move in moves:
        counts[move.action] += move.pods
    said = ", ".join(f"{counts[action]} would {action}" for action in ("stop", "start", "resize"))
    cut = f" The first {len(shown)} moves are shown; -o wide lists all." * (shown != moves)
    say(out, Text(f"Pods: {said}.{cut}"))
