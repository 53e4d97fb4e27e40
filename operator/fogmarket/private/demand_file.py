"""An agent's demand file, and what it asks of the nodes on offer."""

from pathlib import Path

import numpy as np

from fogmarket.api.errors import FieldError, unknown_field
from fogmarket.api.fogservice import FogServiceSpec, parse_service_spec
from fogmarket.bidding.demand import stated_demand
from fogmarket.market.model import Bools, Floats
from fogmarket.private.files import FileError, read_mapping
from fogmarket.private.terms import Offer
from fogmarket.records.node_index import NodeIndex
from fogmarket.records.nodes import NodeRecord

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
    nodes = NodeIndex([*map(NodeRecord, offer.nodes, offer.labels)])
    demand, usable = np.zeros(offer.capacity.shape), np.ones(len(offer.nodes), dtype=bool)
    for name, amounts in stated_demand(spec, spec.base_demand or {}, nodes).items():
        if name in offer.resources:
            demand[:, offer.resources.index(name)] = amounts
        else:
            usable &= amounts == 0
    usable &= ((demand == 0) | (offer.capacity > 0)).all(axis=1)
    demand[np.isinf(offer.capacity)] = 0.0
    return demand, usable & demand.any(axis=1)
