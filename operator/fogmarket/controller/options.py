"""How the operator was started."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Options:
    lease: str | None
    """`namespace/name`."""
    require_market: bool
    priority_class: str | None
    deadline: float
