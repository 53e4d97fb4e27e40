"""A plan's nodes as a table, with like nodes folded together where there are many."""

from collections import defaultdict
from collections.abc import Hashable

from rich.console import Console
from rich.text import Text

from fogmarket.bidding.supply import NodeState
from fogmarket.clearing.plan import NodePlan, Plan
from fogmarket.cli.table_style import Listing, is_wide
from fogmarket.cli.terminal import plain, say
from fogmarket.records.phrases import number, significant
from fogmarket.records.resources import price_unit

MOST_ROWS = 20

Group = list[NodePlan]


def print_nodes(plan: Plan, out: Console, all_nodes: bool) -> None:
    if not plan.nodes:
        out.print("No traded nodes were found.\n")
        return
    resources = plan.resources_in_demand(plan.nodes)
    is_whole = all_nodes or is_wide(out) or len(plan.nodes) <= MOST_ROWS
    groups = [[each] for each in plan.nodes] if is_whole else like_nodes(plan.nodes, resources)
    shown = groups
    if not is_whole and len(groups) > MOST_ROWS:
        shown = sorted(groups, key=lambda nodes: -sum(each.worth() for each in nodes))[:MOST_ROWS]
    listing = _side_by_side(shown, resources)
    (listing if listing.fits(out) else _stacked(shown, resources)).print(out)
    if not is_whole:
        count = sum(map(len, shown))
        part = f"The dearest {count:,} of " if count < len(plan.nodes) else ""
        said = f"{part}{len(plan.nodes):,} nodes, with like ones added up; -o wide lists each.\n"
        say(out, Text(said))


def like_nodes(nodes: list[NodePlan], resources: list[str]) -> list[Group]:
    """Machines of one type report slightly different memory, so sizes are compared roughly."""
    groups: dict[Hashable, Group] = defaultdict(list)
    for each in nodes:
        size = tuple(significant(each.node.allocatable.get(name, 0.0), 2) for name in resources)
        groups[each.state, each.node.taints, size].append(each)
    return list(groups.values())


def group_label(nodes: Group) -> Text:
    first = nodes[0]
    label = Text.assemble(plain(first.node.name, "bold"))
    if len(nodes) > 1:
        label.append(f" and {len(nodes) - 1:,} like it")
    if first.state is not NodeState.READY:
        label.append(f" ({'NotReady' if first.state is NodeState.BLIP else first.state})", "red")
    return label


def price_text(nodes: Group, resource: str) -> Text:
    prices = [each.prices[resource] for each in nodes if resource in each.prices]
    if not any(prices):
        return Text("free" if prices else "-", "dim")
    low, high = (number(price, 3) for price in (min(prices), max(prices)))
    return Text(
        high if low == high else f"{number(min(prices), 2)}..{number(max(prices), 2)}", "bold cyan"
    )


def short_names(resources: list[str]) -> list[str]:
    """Without the vendor, unless that is all that tells two apart."""
    short = [name.rpartition("/")[2] for name in resources]
    return [
        each if short.count(each) == 1 else name
        for each, name in zip(short, resources, strict=True)
    ]


def _side_by_side(groups: list[Group], resources: list[str]) -> Listing:
    headings = []
    for name, short in zip(resources, short_names(resources), strict=True):
        headings += [f">{short}\nsold", f">price\n/{price_unit(name)[0]}"]
    listing = Listing("Node", *headings)
    for nodes in groups:
        pairs = [(_sold(nodes, name), price_text(nodes, name)) for name in resources]
        listing.add_row(group_label(nodes), *(cell for pair in pairs for cell in pair))
        if taken := _unmanaged(nodes, resources):
            listing.add_row(Text("  unmanaged", "dim"), *(c for each in taken for c in (each, "")))
    return listing


def _stacked(groups: list[Group], resources: list[str]) -> Listing:
    names = zip(resources, short_names(resources), strict=True)
    listing = Listing("Node", *(f">{short}\n{price_unit(name)[0]}" for name, short in names))
    for nodes in groups:
        listing.add_row(group_label(nodes))
        listing.add_row("  sold", *(_sold(nodes, name) for name in resources))
        listing.add_row("  price", *(price_text(nodes, name) for name in resources))
        if taken := _unmanaged(nodes, resources):
            listing.add_row(Text("  unmanaged", "dim"), *taken)
    return listing


def _sold(nodes: Group, resource: str) -> Text:
    having = [each for each in nodes if resource in each.supply]
    if not having:
        return Text("-", "dim")
    sold = _amount(resource, sum(each.allocated[resource] for each in having))
    supply = _amount(resource, sum(each.supply[resource] for each in having))
    return Text(f"{sold}/{supply}", "" if any(e.prices.get(resource) for e in having) else "dim")


def _unmanaged(nodes: Group, resources: list[str]) -> list[Text]:
    """Empty if pods outside the market take none of these."""
    taken = {name: sum(each.unmanaged.get(name, 0.0) for each in nodes) for name in resources}
    cells = [Text(_amount(name, each) if each else "", "dim") for name, each in taken.items()]
    return cells if any(taken.values()) else []


def _amount(resource: str, amount: float) -> str:
    return number(amount / price_unit(resource)[1], 3)
