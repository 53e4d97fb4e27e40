import pytest

from fogmarket.api.errors import FieldError
from fogmarket.api.fogmarket import parse_market_spec
from fogmarket.api.fogservice import parse_service_spec
from fogmarket.api.selectors import LabelSelector
from tests.api import spec_cases

SERVICE_FAULTS = spec_cases.SCHEMA_FAULTS | spec_cases.OTHER_FAULTS


def assert_refused(parse, spec, field, problem):
    with pytest.raises(FieldError) as refusal:
        parse(spec)
    assert refusal.value.field == field
    assert problem in refusal.value.problem
    assert str(refusal.value) == f"{field}: {refusal.value.problem}"


def test_demands_are_read_as_numbers():
    spec = parse_service_spec(spec_cases.FULL_SERVICE)
    assert spec.base_demand == {"cpu": 0.2, "memory": 2**29, "bandwidth": 2e7, "nvidia.com/gpu": 1}
    assert [entry.demand for entry in spec.node_demands] == [{"bandwidth": 4e7}, {"cpu": 0.5}]
    assert spec.template == spec_cases.FULL_SERVICE["template"]


@pytest.mark.parametrize("name", spec_cases.GOOD_SERVICES)
def test_good_service_keeps_its_budget_or_gets_one_credit(name):
    raw = spec_cases.GOOD_SERVICES[name]
    assert parse_service_spec(raw).budget == raw.get("budget", 1)


def test_the_nodes_bandwidth_key_means_bandwidth():
    spec = parse_service_spec({"baseDemand": {"fogmarket.io/bandwidth": "1M"}})
    assert spec.base_demand == {"bandwidth": 1e6}


@pytest.mark.parametrize("name", SERVICE_FAULTS)
def test_service_fault_is_named(name):
    assert_refused(parse_service_spec, *SERVICE_FAULTS[name])


@pytest.mark.parametrize("name", spec_cases.MARKET_FAULTS)
def test_market_fault_is_named(name):
    assert_refused(parse_market_spec, *spec_cases.MARKET_FAULTS[name])


def test_market_tells_unset_budgets_from_empty_ones():
    unset = parse_market_spec(None)
    assert (unset.namespace_budgets, unset.default_namespace_budget) == (None, None)
    empty = parse_market_spec({"namespaceBudgets": {}, "defaultNamespaceBudget": 0})
    assert (empty.namespace_budgets, empty.default_namespace_budget) == ({}, 0)


@pytest.mark.parametrize(
    ("operator", "values", "matched"),
    [
        ("In", ["near"], ["near"]),
        ("NotIn", ["near"], ["far", None]),
        ("Exists", [], ["near", "far"]),
        ("DoesNotExist", [], [None]),
    ],
)
def test_selector_operators(operator, values, matched):
    expression = {"key": "zone", "operator": operator, "values": values}
    selector = LabelSelector(match_labels={"tier": "edge"}, match_expressions=[expression])
    zones = {"near": {"zone": "near"}, "far": {"zone": "far"}, None: {}}
    assert [z for z in zones if selector.matches(zones[z] | {"tier": "edge"})] == matched
    assert not any(selector.matches(labels) for labels in zones.values())


def test_equal_selectors_are_one_key():
    labels = [{"a": "1", "b": "2"}, {"b": "2", "a": "1"}, {"a": "1"}]
    assert len({LabelSelector(match_labels=each) for each in labels}) == 2
