"""The PromQL that panels share.

Gauges take the `max` over replicas, as two may export the same series around a failover.
Counters take the `sum`, as each replica counts only what it did itself.
"""

TOP = 10
SERVICE = "namespace, service"
IN_NAMESPACE = 'namespace=~"$namespace"'
ON_NODE = 'node=~"$node", resource=~"$resource"'
NOT_BIDDING = "Paused|ZeroCap|NoPods"


def of_service(name: str, *matchers: str, by: str = SERVICE) -> str:
    return f"max by ({by}) (fogmarket_service_{name}{{{', '.join([IN_NAMESPACE, *matchers])}}})"


def of_node(name: str, by: str = "node, resource") -> str:
    return f"max by ({by}) (fogmarket_node_{name}{{{ON_NODE}}})"


def highest(expression: str) -> str:
    return _ranked("topk", expression)


def lowest(expression: str) -> str:
    return _ranked("bottomk", expression)


def _ranked(choose: str, expression: str) -> str:
    # A bare topk chooses anew at each step, which draws fragments of hundreds of lines.
    mean = f"avg_over_time(({expression})[$__range:$__interval] @ end())"
    return f"({expression}) and {choose}({TOP}, {mean})"


def counted(counter: str, by: str, window: str = "$__interval") -> str:
    # increase() misses what a series had already counted when it was first scraped.
    new = (
        f"last_over_time({counter}[{window}]) unless last_over_time({counter}[1h] offset {window})"
    )
    return f"round(sum by ({by}) (({new}) or increase({counter}[{window}])))"


def share_of_market(name: str) -> str:
    """A service's part of the total of all that buy, whichever namespaces are shown."""
    buying = f"and on ({SERVICE}) fogmarket_service_units > 0"
    total = f"sum(max by ({SERVICE}) (fogmarket_service_{name}) {buying})"
    return f"({of_service(name)} {buying}) / on () group_left () ({total} > 0)"


def starved(by: str = SERVICE) -> str:
    return of_service("allocated", f'reason!~"{NOT_BIDDING}"', by=by) + " == 0"


def ratio(part: str, whole: str) -> str:
    return f"({part}) / ({whole} > 0)"
