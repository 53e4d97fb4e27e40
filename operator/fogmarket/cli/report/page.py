"""Filling in the templates."""

from base64 import b64encode
from collections.abc import Container
from datetime import UTC, datetime
from hashlib import sha256
from importlib.metadata import version
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from fogmarket.analysis.comparison import DESCRIPTIONS, SchemeScore
from fogmarket.analysis.gains import kinds_of_node
from fogmarket.api.errors import printable
from fogmarket.clearing.plan import Plan
from fogmarket.cli.report import capacity, heat_map
from fogmarket.cli.table_style import ROUTINE_STATES
from fogmarket.records.phrases import amount_text, bound_sentence, number, plural, some
from fogmarket.records.resources import price_unit

_PACKAGE = "fogmarket.cli.report"


def render(plan: Plan, scores: list[SchemeScore], evicted: Container[str] = ()) -> str:
    """`evicted` has the keys of the pods that would go."""
    style = (files(_PACKAGE) / "templates" / "style.css").read_text(encoding="utf-8")
    columns = heat_map.columns(plan)
    additions = capacity.best_additions(plan)
    template = _environment().get_template("page.html")
    return template.render(
        style=Markup(style),
        style_hash=Markup(b64encode(sha256(style.encode()).digest()).decode()),
        version=version("fogmarket"),
        taken=datetime.fromtimestamp(plan.clearing.snapshot.now, UTC),
        plan=plan,
        evicted=evicted,
        scheme=plan.clearing.result.scheme,
        descriptions=DESCRIPTIONS,
        scores=scores,
        has_prices=any(node.prices for node in plan.nodes),
        columns=columns,
        shades=heat_map.SHADES,
        by_scarcity=heat_map.by_scarcity(plan.nodes, columns),
        by_worth=sorted(plan.nodes, key=lambda node: -node.worth()),
        uses=heat_map.uses(plan),
        growth=capacity.GROWTH,
        additions=additions,
        equals=capacity.equals_of(additions[0], plan) if additions else 0,
        node_kinds=kinds_of_node(plan),
        routine=ROUTINE_STATES,
        credits_by_resource=capacity.credits_by_resource(plan),
    )


def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(_PACKAGE),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_spelt_out,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, plural=plural, some=some, percent="{:.0%}".format)
    environment.globals.update(
        amount_text=amount_text,
        price_unit=price_unit,
        bound_sentence=bound_sentence,
        size_of=capacity.size_of,
        who_gains=capacity.who_gains,
    )
    return environment


def _spelt_out(value: object) -> object:
    """Escaping leaves control characters alone, and some of them reorder the text around them."""
    if isinstance(value, str) and not isinstance(value, Markup):
        return printable(value, 4000)
    return value
