"""How the operator was started."""

from dataclasses import dataclass
from ssl import SSLContext

from fogmarket.kube.serving import Address


@dataclass(frozen=True, kw_only=True)
class PrivateOptions:
    listen: Address
    tls: SSLContext | None
    peers: int
    grace: float
    """Seconds for which the quota of a service without an agent stands."""


@dataclass(frozen=True, kw_only=True)
class OperatorOptions:
    private: PrivateOptions | None
    lease: str | None
    """`namespace/name`."""
    require_market: bool
    priority_class: str | None
    deadline: float
