import ast
import re

from fogmarket.acting.actions import _BY_URGENCY
from fogmarket.api.conditions import CLEARED, CONDITIONS, ENFORCED, EVENTS
from fogmarket.api.crds import custom_resource_definitions
from fogmarket.api.reference import with_reference
from fogmarket.controller.rounds import _FAILURES
from tests.support.planning import ROOT

SOURCES = [
    path.read_text() for path in (ROOT / "operator").rglob("*.py") if path.stem != "conditions"
]
LISTED = {reason for each in CONDITIONS.values() for reason in each.reasons} | EVENTS.keys()


def test_the_reference_matches_the_types():
    page = (ROOT / "docs/reference.md").read_text()
    assert page == with_reference(page, custom_resource_definitions()), "run fogmarket.api.crds"
    assert "| `spec.nodeDemands[].nodeNames` | list |" in page


def test_every_reason_in_the_code_is_listed_and_no_other():
    given = {
        argument.value
        for source in SOURCES
        for call in ast.walk(ast.parse(source))
        if isinstance(call, ast.Call)
        and getattr(call.func, "id", "") in ("ConditionState", "NoBid")
        for argument in call.args[:2]
        if isinstance(argument, ast.Constant) and re.fullmatch("[A-Za-z]+", str(argument.value))
        if not isinstance(argument.value, bool)
    }
    assert len(given) > 30
    assert given - LISTED == set()
    assert set(_BY_URGENCY) <= ENFORCED.reasons.keys()
    assert set(_FAILURES.values()) <= CLEARED.reasons.keys()
    assert [each for each in LISTED if not any(f'"{each}"' in source for source in SOURCES)] == []
