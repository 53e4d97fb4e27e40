"""What the dashboard shows, row by row."""

from collections.abc import Iterator

from grafana_foundation_sdk.builders.common import ScaleDistributionConfig
from grafana_foundation_sdk.models.common import ScaleDistribution

from fogmarket.acting.actions import NEEDS_A_PERSON
from fogmarket.api.names import USAGE_METRIC
from monitoring.panels import Panel, colours, events, figure, lines, listing, ranking
from monitoring.queries import (
    IN_NAMESPACE,
    SERVICE,
    TOP,
    counted,
    highest,
    lowest,
    of_node,
    of_service,
    ratio,
    share_of_market,
    starved,
)

_NAME = "{{namespace}}/{{service}}"
_PERCENT = "percentunit"
_CREDITS = "suffix: credits"
_UNITS = "suffix: units"
_AGE = "time() - max(fogmarket_last_clearing_timestamp_seconds)"
_WAITING = of_service("pods", 'state="waiting"')
_GRANTED = of_service("granted_units")
_GRANTED_OF_EXACT = ratio(_GRANTED, of_service("units"))


def overview() -> Iterator[Panel]:
    yield figure(
        "Leaders",
        "Replicas that hold the lease. Anything but 1 should pass within a failover.",
        "none",
        "sum(fogmarket_leader)",
    ).thresholds(colours("red", green=1, orange=2))
    yield (
        figure(
            "Last clearing",
            "The age of the allocation in force, in clearing intervals. About 1 at most, at rest.",
            "suffix: intervals ago",
            f"({_AGE}) / max(fogmarket_interval_seconds)",
        )
        .decimals(1)
        .thresholds(colours("green", orange=3))
        .no_value("Never")
    )
    yield figure(
        "Nodes trading",
        "Selected nodes that have prices. A node that takes no new pods has none.",
        "none",
        f"count({of_node('price', by='node')})",
    ).no_value("0")
    yield figure(
        "Services with a share",
        "Selected services whose Allocated condition is true.",
        "none",
        f"sum({of_service('allocated')})",
    )
    yield figure(
        "Pods waiting",
        "Pods of the selected services that wait for quota or for room.",
        "none",
        f"sum({_WAITING})",
    )
    yield figure(
        "Worst-off service",
        "The service that is granted the least of its exact share; 0% if it wants units and has "
        "none.",
        _PERCENT,
        f"bottomk(1, ({_GRANTED_OF_EXACT}) or ({starved()}))",
        _NAME,
    ).thresholds(colours("red", orange=0.5, green=0.9))
    with_reason = f"{SERVICE}, reason"
    blocked = of_service("enforced", f'reason=~"{"|".join(NEEDS_A_PERSON)}"', by=with_reason)
    yield (
        listing(
            "Services that need attention",
            "Services that want units and have none, or whose quota cannot be enforced until a "
            "person acts. `kubectl describe fogservice` has the full message.",
            f"({starved(with_reason)}) or ({blocked} == 0)",
        )
        .span(24)
        .height(5)
    )


def prices() -> Iterator[Panel]:
    price = of_node("price", by="node, unit")
    over_time = lines(
        "Price of $resource",
        f"Credits per core, GiB, Mbit/s or piece, on the {TOP} nodes that were dearest over the "
        "time range. A resource that is not sold out costs nothing.",
        _CREDITS,
        {
            "{{node}}, per {{unit}}": highest(price),
            "median of selected nodes": f"quantile(0.5, {price})",
        },
    )
    dearest = ranking(
        "Dearest nodes: $resource",
        "The highest prices now. More capacity is worth most beside these nodes.",
        _CREDITS,
        f"sort_desc(topk({TOP}, {price}))",
        "{{node}}, per {{unit}}",
    )
    for panel in (over_time, dearest):
        yield panel.span(24).repeat("resource").repeat_direction("h").max_per_row(4)


def utilisation() -> Iterator[Panel]:
    used, supply = of_node("utilisation_ratio"), of_node("supply")
    yield lines(
        "Utilisation by resource",
        "The granted part of what the selected nodes have for sale. It is not measured usage.",
        _PERCENT,
        {
            "{{resource}}": ratio(
                f"sum by (resource) ({used} * {supply})", f"sum by (resource) ({supply})"
            )
        },
    ).axis_soft_max(1)
    scarcest = of_node("utilisation_ratio", by="node")
    for title, choose in (("Fullest", highest), ("Emptiest", lowest)):
        yield lines(
            f"{title} nodes",
            f"The granted part of each node's fullest resource, for the {TOP} {title.lower()} "
            "over the time range.",
            _PERCENT,
            {"{{node}}": choose(scarcest)},
        ).axis_soft_max(1)


def teams() -> Iterator[Panel]:
    budget, spent = (f"max by (kind, team) (fogmarket_team_{name})" for name in ("budget", "spent"))
    yield lines(
        "Team spend against budget",
        f"Credits spent as a part of the budget, for the {TOP} teams that spend most of theirs. "
        "Above 100%, a team holds pods that cannot be reclaimed.",
        _PERCENT,
        {"{{team}}": highest(ratio(spent, budget))},
    ).axis_soft_max(1)
    yield lines(
        "Cores by team",
        f"The CPU granted to the {TOP} teams with most.",
        "suffix: cores",
        {"{{team}}": highest('max by (kind, team) (fogmarket_team_quota{resource="cpu"})')},
    )
    wanted, granted = (
        f"max by ({SERVICE}, kind, workload) "
        f'(fogmarket_workload_pods{{{IN_NAMESPACE}, state="{state}"}})'
        for state in ("wanted", "granted")
    )
    yield ranking(
        "Workloads short of pods",
        "Pods wanted and not granted. `fogmarket explain NAMESPACE/NAME` says why.",
        "short",
        f"sort_desc(topk({TOP}, {wanted} - {granted} > 0))",
        "{{namespace}}/{{workload}}",
    ).no_value("None")
    yield lines(
        "Spending by team",
        f"What running pods cost at market prices, for the {TOP} teams that spend most.",
        _CREDITS,
        {"{{team}}": highest("max by (kind, team) (fogmarket_team_spending)")},
    ).span(12)
    standing = ratio("max by (kind, team) (fogmarket_team_balance_credit_seconds)", budget)
    yield (
        lines(
            "Savings and debts",
            f"Each team's balance over its budget, for the {TOP} highest and lowest. The highest "
            "gets what cannot be divided. Empty unless the FogMarket has halfLifeSeconds.",
            "s",
            {"{{team}}": f"({highest(standing)}) or ({lowest(standing)})"},
        )
        .span(12)
        .axis_soft_min(0)
    )


def promises() -> Iterator[Panel]:
    by = "max by (kind, team, resource)"
    quota, guarantee, limit, shortfall = (
        f"{by} (fogmarket_team_{name})"
        for name in ("limit_granted", "guarantee", "limit", "guarantee_shortfall")
    )
    name = "{{team}}, {{resource}}"
    yield lines(
        "Guarantees unmet",
        "The part of its guarantee that a namespace or group wants and does not hold.",
        _PERCENT,
        {name: highest(ratio(shortfall, guarantee))},
    ).no_value("No guarantees")
    yield lines(
        "Granted against limit",
        f"What a namespace or group is granted as a part of its limit: the {TOP} highest.",
        _PERCENT,
        {name: highest(ratio(quota, limit))},
    ).no_value("No limits")
    held, due = (
        "max by (kind, team) (rate("
        f'{USAGE_METRIC}{{state="{state}", resource="cpu"}}[$__rate_interval]))'
        for state in ("held", "due")
    )
    yield lines(
        "Cores held and due",
        f"What pods request on their nodes, for the {TOP} teams with most, with the idle room. "
        "`fogmarket usage` adds this up over a month.",
        "suffix: cores",
        {"{{team}}": highest(held), "{{team}}, due": highest(due)},
    )


def services() -> Iterator[Panel]:
    yield lines(
        "Units granted",
        f"The {TOP} services with the most units. Each service defines its own unit.",
        _UNITS,
        {_NAME: highest(_GRANTED)},
    )
    yield lines(
        "Units against cap",
        f"Units granted as a part of the cap, for the {TOP} services furthest from theirs. "
        "Services without a cap are left out.",
        _PERCENT,
        {_NAME: lowest(ratio(_GRANTED, of_service("cap")))},
    ).axis_soft_max(1)
    yield lines(
        "Spend against budget",
        f"Credits spent as a part of the budget, for the {TOP} services that leave most unspent. "
        "At 100%, more budget buys more; below it, a cap or the nodes set the limit.",
        _PERCENT,
        {_NAME: lowest(ratio(of_service("spent"), of_service("budget")))},
    ).axis_soft_max(1)


def enforcement() -> Iterator[Panel]:
    evictions = f"fogmarket_evictions_total{{{IN_NAMESPACE}}}"
    yield lines(
        "Waiting pods",
        f"Pods that wait for quota or for room: the total, and the {TOP} services with most.",
        "short",
        {"all selected services": f"sum({_WAITING})", _NAME: highest(_WAITING)},
    ).decimals(0)
    yield events(
        "Evictions",
        "Pods that the market evicted, by reason.",
        {"{{reason}}": counted(evictions, "reason")},
    )
    yield ranking(
        "Most evicted services",
        "Pods evicted over the time range.",
        "short",
        f"sort_desc(topk({TOP}, {counted(evictions, SERVICE, '$__range')} > 0))",
        _NAME,
    ).no_value("None")
    yield (
        lines(
            "Pods awaiting room",
            f"Pods that their team can pay for and that have no node: the {TOP} teams with most.",
            "short",
            {"{{team}}": highest("max by (kind, team) (fogmarket_team_pods_awaiting_room)")},
        )
        .decimals(0)
        .span(12)
    )
    yield events(
        "Evictions in vain",
        "Pods whose room no other workload needed in time, by what became of it.",
        {"{{outcome}}": counted(f"fogmarket_evictions_in_vain_total{{{IN_NAMESPACE}}}", "outcome")},
    ).span(12)


def fairness() -> Iterator[Panel]:
    yield (
        lines(
            "Fairness indices",
            "Each guarantee holds for every team at 100% or more. The exact shares of the "
            "market keep all three; rounding to whole pods weakens them.",
            _PERCENT,
            {"{{measure}}, {{shares}}": "max by (measure, shares) (fogmarket_fairness_index)"},
        )
        .axis_soft_max(1)
        .span(24)
    )
    yield (
        lines(
            "Units granted against exact",
            f"What rounding to whole pods and devices leaves of the exact share, for the {TOP} "
            "services that lose most. Above 100%, a service has been given what was left over.",
            _PERCENT,
            {_NAME: lowest(_GRANTED_OF_EXACT)},
        )
        .axis_soft_max(1)
        .span(12)
    )
    yield (
        lines(
            "Share of spending against share of budget",
            "A service's part of all spending over its part of all budgets, among services that "
            f"buy; the {TOP} lowest. All are at 100% when all spend their budgets. One that a cap "
            "or its nodes hold back falls below, and the rest rise alike.",
            _PERCENT,
            {_NAME: lowest(ratio(share_of_market("spent"), share_of_market("budget")))},
        )
        .axis_soft_max(1)
        .span(12)
    )


def solver() -> Iterator[Panel]:
    duration = "fogmarket_clearing_duration_seconds"
    buckets = f"sum by (le) (rate({duration}_bucket[$__rate_interval]))"
    total, rounds = (f"sum(rate({duration}_{end}[$__rate_interval]))" for end in ("sum", "count"))
    yield lines(
        "Clearing time",
        "From snapshot to plan. The percentile is estimated from histogram buckets.",
        "s",
        {
            "mean": ratio(total, rounds),
            "95th percentile": f"histogram_quantile(0.95, {buckets}) >= 0",
        },
    )
    yield lines(
        "Age of the allocation",
        "Time since the last good clearing. It stays near or below the interval while all is well.",
        "s",
        {"age": _AGE, "interval": "max(fogmarket_interval_seconds)"},
    )
    yield (
        lines(
            "Certificate residual",
            "How far the last good clearing is from exact equilibrium. An answer that fails the "
            "certificate is never applied, and counts as a failed clearing.",
            "sci",
            {"residual": "clamp_min(max(fogmarket_clearing_residual), 1e-16)"},
        )
        .axis_soft_min(1e-16)
        .scale_distribution(ScaleDistributionConfig().type(ScaleDistribution.LOG).log(10))
    )
    yield events(
        "Failed clearings and fallbacks",
        "Rounds without a plan, by reason, and clearings that cvxpy took over from the native "
        "solver. A fallback is slower, and still certified.",
        {
            "{{reason}}": counted("fogmarket_clearing_failures_total", "reason"),
            "fallback to cvxpy": counted("fogmarket_solver_fallbacks_total", ""),
        },
    ).span(12)
    refused = counted("fogmarket_write_failures_total", "code")
    yield events(
        "Failed writes",
        "Writes that the API server refused, by HTTP status; `none` where no answer came. "
        "403 points to a missing right or an admission policy.",
        # The counter has no series before the first failure.
        {"failed {{code}}": f"{refused} or on () 0 * max(fogmarket_leader)"},
    ).span(12)


ROWS = {
    "Overview": overview,
    "Prices": prices,
    "Utilisation": utilisation,
    "Teams": teams,
    "Guarantees, limits and use": promises,
    "Services": services,
    "Enforcement": enforcement,
    "Fairness": fairness,
    "Solver health": solver,
}
