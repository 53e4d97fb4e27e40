from fogmarket.sandbox.builders import node
from tests.support.batch import asking_for
from tests.support.cluster import eventually
from tests.support.operating import apply, enrolled, runs, samples, workload
from tests.support.planning import fogmarket


def balances(cluster):
    teams = cluster.get("FogMarket", "default").get("status", {}).get("teams", ())
    return {each["name"]: each.get("balance", 0) for each in teams}


def test_two_teams_take_turns_with_one_gpu_and_their_balances_outlive_the_operator(teams, market):
    def set_turn(seconds):
        teams.patch(
            "FogMarket",
            "default",
            {"spec": {"halfLifeSeconds": 3600, "minTurnSeconds": seconds, "intervalSeconds": 1}},
        )

    first, second = (asking_for(workload(f"{n}/{n}", 1), **{"nvidia.com/gpu": 1}) for n in "ab")
    apply(teams, node("n", extra={"nvidia.com/gpu": 1}), *enrolled("a", "b"), first)
    runs(teams, a=1)
    apply(teams, second)
    set_turn(3600)
    eventually(lambda: balances(teams).get("a", 0) < -2)
    owed = balances(teams)["a"]
    market.restart_operator()
    (balance,) = samples(market.operator, "fogmarket_team_balance_credit_seconds", team="a")
    assert balance < owed
    assert samples(market.operator, "fogmarket_team_spending", team="a") == [2]
    assert "It owes" in fogmarket("explain", "a", env=teams.env()).stdout

    set_turn(2)
    runs(teams, a=0, b=1)
    runs(teams, a=1, b=0)
