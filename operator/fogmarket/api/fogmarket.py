"""The spec of the FogMarket: the administrator's settings for the whole cluster."""

from typing import Annotated, Literal

from pydantic import Field, StrictBool

from fogmarket.api.fields import Bandwidth, Budget, NamespaceName
from fogmarket.api.model import ApiModel, parse_model
from fogmarket.api.selectors import LabelSelector


class FogMarketSpec(ApiModel):
    """Which nodes are traded, and on what terms."""

    node_selector: LabelSelector | None = None
    """The nodes that are traded. Unset means all."""
    headroom_percent: Annotated[float, Field(strict=True, ge=0, le=100)] = 0.0
    """The part of each node's allocatable resources that is kept out of the market."""
    default_bandwidth: Bandwidth | None = None
    """The bandwidth, in bit/s, of a node that states none, such as 1G. Unset leaves bandwidth
    unconstrained on such a node."""
    namespace_budgets: Annotated[dict[NamespaceName, Budget], Field(max_length=10000)] | None = None
    """Credits per namespace. Once this or defaultNamespaceBudget is set, a namespace's services
    split its credits in proportion to their own budgets."""
    default_namespace_budget: Budget | None = None
    """Credits for a namespace that namespaceBudgets does not list. Unset means 0 if
    namespaceBudgets is set."""
    scheme: Literal["geg", "eg", "prop", "swm", "mm", "drf"] = "geg"
    """How shares are decided. geg is the market equilibrium with caps on demand, and eg the
    same without regard to caps. The others have no prices: prop splits every node by budget, swm
    maximises total units, mm the fewest units, and drf equalises dominant shares."""
    interval_seconds: Annotated[int, Field(strict=True, ge=1, le=86400)] = 30
    """The time between clearings while nothing changes."""
    deadband_percent: Annotated[float, Field(strict=True, ge=0, le=50)] = 1.0
    """Grants stay as they are unless some service would gain more than this part of its own."""
    max_disruptions_per_round: Annotated[int, Field(strict=True, ge=0, le=10000)] = 10
    """The most pods that one round evicts or replaces. Such rounds are 2 seconds apart or more."""
    resource_quotas: StrictBool = False
    """Also keep one ResourceQuota per namespace."""
    dry_run: StrictBool = False
    """Publish prices and quotas, but touch no pod."""


def parse_market_spec(raw: object) -> FogMarketSpec:
    """Read the `spec` of a FogMarket, which may be absent, or raise a `FieldError`."""
    return parse_model(FogMarketSpec, raw, "spec")
