"""Devices in files, as `plan -f` reads them."""

import pytest

from fogmarket.manifests.assembly import InputError
from fogmarket.records.dra.device_selectors import SelectorError, device_facts, selects_device
from fogmarket.sandbox.builders import node
from tests.support.batch import (
    DRIVER,
    GOOD,
    asking_for,
    claim_template,
    device_claim,
    device_class,
    from_template,
    gpus,
    sharing,
    taint_rule,
)
from tests.support.operating import workload
from tests.support.planning import snapshot_of, team_plan

OWN = f'device.attributes["{DRIVER}"]'
MEMORY = f'device.capacity["{DRIVER}"].memory'
LARGE = f'{MEMORY}.isGreaterThan(quantity("40Gi"))'
FACTS = device_facts(DRIVER, gpus("n", 80)["spec"]["devices"][0])


def granted(*objects):
    return {w.name: w.granted for each in team_plan(*objects).services for w in each.workloads}


@pytest.mark.parametrize(
    ("expression", "selects"),
    [
        (f'device.driver == "{DRIVER}" && {OWN}.model in ["M80"]', True),
        (f'{OWN}.model.lowerAscii().matches("^m1")', False),
        (f'{MEMORY}.compareTo(quantity("81920Mi")) == 0', True),
        (f'{OWN}.driverVersion.isGreaterThan(semver("1.9.3"))', True),
        (f'{OWN}.driverVersion.isLessThan(semver("1.10.0-rc.1"))', False),
        (f"{OWN}.driverVersion.minor() == 10", True),
        ('"model" in device.attributes["other.example.com"]', False),
        (f"has({OWN}.absent)", False),
        (f'cel.bind(a, {OWN}, cel.bind(b, [")", "M80"], a.model in b && a.model != ","))', True),
    ],
)
def test_selectors_mean_what_they_do_in_kubernetes(expression, selects):
    assert selects_device(expression, FACTS) is selects


@pytest.mark.parametrize("expression", ["((", f"{OWN}.absent == 1", "nonsense()", ""])
def test_a_selector_that_fails_leaves_only_its_own_claim_unpriced(expression):
    with pytest.raises(SelectorError):
        selects_device(expression, FACTS)
    pods = (workload(f"{t}/w", 1, **from_template()) for t in "ab")
    templates = claim_template("a/gpu", expression), claim_template("b/gpu")
    broken, sound = snapshot_of(node("n"), device_class(), gpus("n", 16), *templates, *pods).pods
    assert (GOOD in broken.request, "cannot be evaluated" in broken.unpriced) == (False, True)
    assert (sound.request[GOOD], sound.unpriced) == (1, "")


def test_a_large_gpu_is_also_one_of_all_gpus():
    found = granted(
        *(node("n"), device_class(), gpus("n", 16, 16, 16, 80)),
        *(claim_template("a/gpu", LARGE), workload("a/large", 4, "1m", **from_template())),
        *(claim_template("b/gpu"), workload("b/any", 4, "1m", **from_template())),
    )
    assert found == {"large": 1, "any": 3}


def test_a_device_plugin_and_a_driver_may_serve_one_extended_resource():
    name = "example.com/gpu"
    hardware = node("old", extra={name: 2}), node("new"), gpus("new", 16, 16)
    hardware += (device_class(extendedResourceName=name),)
    plain = asking_for(workload("a/plain", 4, "1m"), **{name: 1})
    claims = claim_template("b/gpu"), workload("b/claims", 4, "1m", **from_template())
    assert (granted(*hardware, plain), granted(*hardware, *claims)) == ({"plain": 4}, {"claims": 2})
    assert granted(*hardware, plain, *claims) == {"plain": 2, "claims": 2}


def test_devices_that_an_unpriced_claim_holds_are_not_for_sale():
    held = device_claim("a/all", allocationMode="All")
    result = {"driver": DRIVER, "pool": "n", "device": "gpu-0"}
    held["status"] = {"allocation": {"devices": {"results": [result]}}}
    assert (
        snapshot_of(node("n"), device_class(), gpus("n", 16, 16), held).nodes[0].allocatable[GOOD]
        == 1
    )


def test_pods_that_share_a_claim_buy_one_device():
    objects = node("n"), device_class(), gpus("n", 16, 16), device_claim("a/gpu")
    (service,) = team_plan(*objects, workload("a/w", 3, **sharing("gpu"))).services
    assert service.quota[GOOD] == 1


def test_a_mistake_in_a_slice_is_named():
    with pytest.raises(InputError, match=r"ResourceSlice n: spec.devices\[1\].capacity"):
        snapshot_of(gpus("n", 16, "many"))


def test_a_plan_warns_of_devices_without_a_price():
    objects = node("n"), device_class(), gpus(None, 16), claim_template("a/gpu")
    (warning,) = team_plan(*objects, workload("a/w", 2, **from_template())).warnings
    assert warning.startswith("Some devices of 2 pods have no price")


def granted_of_four(*more, **request):
    hardware = node("n1"), node("n2"), device_class(), gpus("n1", 16, 16), gpus("n2", 16, 80)
    claims = claim_template("a/gpu", **request), workload("a/w", 4, "1m", **from_template())
    return granted(*hardware, *claims, *more)["w"]


@pytest.mark.parametrize(
    ("rule", "left"),
    [
        (taint_rule(driver=DRIVER, pool="n1"), 2),
        (taint_rule("NoExecute", pool="n1", device="gpu-0"), 3),
        (taint_rule(), 0),
        (taint_rule("None"), 4),
        (taint_rule(driver="other.example.com"), 4),
        (taint_rule() | {"spec": {"taint": {"key": "k", "effect": "NoSchedule"}}}, 4),
    ],
)
def test_a_taint_rule_takes_devices_out_of_use(rule, left):
    assert granted_of_four(rule) == left


@pytest.mark.parametrize(
    ("requests", "left"),
    [({"memory": "40Gi"}, 1), ({f"{DRIVER}/memory": "16Gi"}, 4), ({"cores": "1"}, 0)],
)
def test_a_capacity_request_rules_out_smaller_devices(requests, left):
    assert granted_of_four(capacity={"requests": requests}) == left


def test_a_pool_that_lacks_a_slice_is_not_for_sale():
    partial = gpus("n1", 16, 16)
    partial["spec"]["pool"]["resourceSliceCount"] = 2
    assert granted_of_four(partial) == 2
