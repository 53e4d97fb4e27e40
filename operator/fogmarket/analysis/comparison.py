"""How one scheme does on a snapshot, in figures that can be set beside another's."""

from dataclasses import dataclass, field, replace

from fogmarket.clearing.plan import make_plan
from fogmarket.clearing.solving import clear
from fogmarket.market.model import SolveError
from fogmarket.records.snapshot import Snapshot

DESCRIPTIONS = {
    "geg": "market equilibrium, with caps",
    "eg": "market equilibrium, blind to caps",
    "prop": "every node split by budget",
    "swm": "most units in total",
    "mm": "most units for whoever has fewest",
    "drf": "equal dominant shares of the pool",
}


@dataclass(frozen=True)
class SchemeScore:
    scheme: str
    problem: str = ""
    """Why the scheme could not be solved; the figures then mean nothing."""
    is_empty: bool = False
    total_units: float = 0.0
    granted_units: float = 0.0
    worst_off: str = ""
    """The team with the least of what the whole cluster could give it, or its only service."""
    worst_off_units: float = 0.0
    envy_free: float = 1.0
    granted_envy_free: float = 1.0
    proportionality: float = 1.0
    sharing_incentive: float = 1.0
    waste: float = 0.0
    utilisation: dict[str, float] = field(default_factory=dict)
    units: dict[str, float] = field(default_factory=dict)


def score_of(snapshot: Snapshot, scheme: str) -> SchemeScore:
    """Private services are left out, as no scheme but theirs can be solved without demands."""
    public = [service for service in snapshot.services if not service.is_private]
    try:
        plan = make_plan(clear(replace(snapshot, services=public, scheme=scheme)))
    except SolveError as error:
        return SchemeScore(scheme, problem=str(error))
    if plan.is_empty:
        return SchemeScore(scheme, is_empty=True)
    measures = plan.clearing.fairness
    assert measures is not None
    fairness, units = measures.exact, {each.service.key: each.units or 0 for each in plan.services}
    bids = plan.clearing.auction.bids
    worst_off, worst_off_units = "", 0.0
    if fairness.worst_off is not None:
        team = plan.clearing.bidding.budgets.team_of[bids[fairness.worst_off].service.key]
        services = next(each.services for each in plan.teams if each.team == team)
        worst_off = services[0].service.key if len(services) == 1 else team.name
        worst_off_units = sum(each.units or 0 for each in services)
    return SchemeScore(
        scheme,
        total_units=sum(units.values()),
        granted_units=sum(each.granted_units or 0 for each in plan.services),
        worst_off=worst_off,
        worst_off_units=worst_off_units,
        envy_free=fairness.envy_free,
        granted_envy_free=measures.granted.envy_free,
        proportionality=fairness.proportionality,
        sharing_incentive=fairness.sharing_incentive,
        waste=fairness.waste,
        utilisation=plan.utilisation,
        units=units,
    )
