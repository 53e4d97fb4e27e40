"""Guarantees and limits, on the real scheduler."""

import signal

import psutil

from fogmarket.sandbox.builders import fog_market, node, service
from tests.support.batch import asking_for
from tests.support.cluster import consistently, eventually
from tests.support.operating import (
    apply,
    cores,
    edit,
    enrolled,
    evictions,
    pods,
    runs,
    samples,
    status,
    workload,
)

GPU = "nvidia.com/gpu"


def settle(cluster, **settings):
    apply(cluster, fog_market(maxDisruptionsPerRound=100, **settings))


def test_a_guarantee_is_lent_and_taken_back_and_is_no_bonus(teams, market):
    settle(teams, namespaceGuarantees={"prod": {"cpu": 12}}, namespaceBudgets={"data": 9})
    apply(teams, node("n1"), node("n2"), *enrolled("prod", "data"), workload("data/etl", 16))
    runs(teams, etl=16)
    apply(teams, workload("prod/api", 16))
    runs(teams, api=12, etl=4)
    assert status(teams, "prod/default")["bounds"][0]["guarantee"] == {"cpu": "12"}
    name = "fogmarket_team_guarantee_shortfall"
    eventually(lambda: samples(market.operator, name, team="prod") == [0])
    assert "9" in teams.kubectl("get", "fogservice", "-n", "data").stdout.split()[8:10]

    settle(teams, namespaceGuarantees={"prod": {"cpu": 4}})
    runs(teams, api=8, etl=8)


def test_a_guarantee_of_cores_buys_no_gpu(teams):
    settle(teams, namespaceGuarantees={"prod": {"cpu": 12}}, namespaceBudgets={"data": 3})
    apply(teams, node("n", 16, extra={GPU: 4}), *enrolled("prod", "data"))
    apply(teams, asking_for(workload("prod/api", 4), **{GPU: 1}))
    runs(teams, api=4)
    apply(teams, asking_for(workload("data/etl", 4), **{GPU: 1}))
    runs(teams, api=1, etl=3)


def test_guarantees_beyond_the_supply_shrink_with_a_warning(teams):
    settle(teams, namespaceGuarantees={"a": {"cpu": 16}, "b": {"cpu": 8}})
    apply(teams, node("n", 12), *enrolled("a", "b"), workload("b/b", 16))
    runs(teams, b=12)
    apply(teams, workload("a/a", 16))
    runs(teams, a=8, b=4)
    assert "come to 24 cores" in teams.get("FogMarket", "default")["status"]["warnings"][0]


def test_a_groups_limit_holds_with_the_operator_down_and_whatever_its_tenants_do(teams, market):
    settle(teams, groups=[{"name": "g", "namespaces": ["a", "b"], "limit": {"cpu": 6}}])
    apply(teams, node("n1", 16), node("n2", 16), *enrolled("a", "b"))
    eventually(lambda: status(teams, "b/default")["bounds"])

    def within_the_limit():
        return sum(cores(teams).values()) <= 6

    operator = psutil.Process(market.operator.process.pid)
    operator.send_signal(signal.SIGSTOP)
    try:
        apply(teams, workload("a/a", 10))
        runs(teams, a=6)
        apply(teams, workload("b/b", 10))
        edit(teams, "a/default", budget=1000, maxUnits=1000)
        teams.delete("FogService", "default", "b")
        apply(teams, service("b/mine", podSelector={}, budget=1000))
        consistently(within_the_limit, 2)
    finally:
        operator.send_signal(signal.SIGCONT)
    runs(teams, a=3, b=3)
    consistently(within_the_limit, 2)
    assert evictions(market) == 3
    waiting = (each["status"] for each in pods(teams, "b") if "nodeName" not in each["spec"])
    assert any("group g over the limit" in str(each) for each in waiting)
