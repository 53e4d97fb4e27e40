"""An agent's demand file, and what it asks of the nodes on offer."""

from pathlib import Path

import numpy as np

from fogmarket.api.errors import FieldError, unknown_field
from fogmarket.api.fogservice import FogServiceSpec, parse_service_spec
from fogmarket.market.model import Bools, Floats
from fogmarket.private.files import FileError, read_mapping
from fogmarket.private.terms import Offer

_FIELDS = ("baseDemand", "maxUnits", "nodeDemands")
_WITHHELD = "is not valid; to keep values out of logs, the reason is only shown at a terminal"


def read_demand(path: Path) -> FogServiceSpec:
    document = read_mapping(path)
    try:
        for name in document:
            if name not in _FIELDS:
                raise unknown_field(name, _FIELDS)
        if document.get("baseDemand") is None:
            raise FieldError("baseDemand", "is required")
        return parse_service_spec(document)
    except FieldError as error:
        field = error.field.removeprefix("spec.")
        has_values = any(character.isdigit() for character in error.problem)
        discreet = f"{field}: {_WITHHELD}" if has_values else None
        raise FileError(path, f"{field}: {error.problem}", discreet) from None


def demand_on(spec: FogServiceSpec, offer: Offer) -> tuple[Floats, Bools]:
    """(M, R) what one unit needs of the traded goods, and (M,) the nodes that can serve it."""
    demand = np.zeros(offer.capacity.shape)
    usable = np.zeros(len(offer.nodes), dtype=bool)
    for node, (name, labels) in enumerate(zip(offer.nodes, offer.labels, strict=True)):
        entries = (each.demand for each in spec.node_demands if each.matches(name, dict(labels)))
        needs = (spec.base_demand or {}) | next(entries, {})
        demand[node] = [needs.get(resource, 0.0) for resource in offer.resources]
        usable[node] = all(each in offer.resources for each, amount in needs.items() if amount)
    usable &= ((demand == 0) | (offer.capacity > 0)).all(axis=1)
    demand[np.isinf(offer.capacity)] = 0.0
    return demand, usable & demand.any(axis=1)
