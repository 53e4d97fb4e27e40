"""The alerts under `promtool test rules`, with one sample a minute."""

import pytest
import yaml

from fogmarket.acting.actions import NEEDS_A_PERSON
from fogmarket.controller.metrics import FAILURE_REASONS
from tests.monitoring.promtool import RULES, promtool_test

SERVICE = 'namespace="shop",service="web"'
TEAM = 'kind="Namespace",team="shop"'
QUIET = None
ENROLLED = {"fogmarket_enrolled_namespaces": "2x30"}


def clearing(times, interval=30, pod="a"):
    return {
        f'fogmarket_last_clearing_timestamp_seconds{{pod="{pod}"}}': times,
        f'fogmarket_interval_seconds{{pod="{pod}"}}': f"{interval}x40",
    }


def failures(reason, values, pod="a"):
    return {f'fogmarket_clearing_failures_total{{reason="{reason}",pod="{pod}"}}': values}


def allocated(reason, values="0x30", pod="a"):
    return {f'fogmarket_service_allocated{{{SERVICE},reason="{reason}",pod="{pod}"}}': values}


def enforced(reason, values="0x30", pod="a"):
    return {f'fogmarket_service_enforced{{{SERVICE},reason="{reason}",pod="{pod}"}}': values}


def in_vain(outcome, values):
    return {f'fogmarket_evictions_in_vain_total{{{SERVICE},outcome="{outcome}"}}': values}


def awaiting_room(values, pod="a"):
    return {f'fogmarket_team_pods_awaiting_room{{{TEAM},pod="{pod}"}}': values}


def shortfall(values):
    return {f'fogmarket_team_guarantee_shortfall{{{TEAM},resource="cpu"}}': values}


def about(reason):
    return f'{SERVICE},reason="{reason}"'


def service_cases(series, firing, quiet, well):
    """What both alerts about one service have in common."""
    bad = firing[0]
    return {
        **{each: (series(each), {9: QUIET, 10: about(each)}) for each in firing},
        **{each: (series(each), {20: QUIET}) for each in quiet},
        "well": (series(well, "1x30"), {20: QUIET}),
        "mended": (
            series(bad, "0x11 stale") | series(well, "_x12 1x9"),
            {11: about(bad), 12: QUIET},
        ),
        "deleted": (series(bad, "0x11 stale"), {11: about(bad), 15: QUIET}),
        "a failover with a gap": (
            series(bad, "0x5 stale") | series(bad, "_x8 0x20", "b"),
            {10: about(bad)},
        ),
        "two replicas at once": (series(bad) | series(bad, pod="b"), {10: about(bad)}),
    }


# Each case: its series, and by minute the labels of the one alert that fires.
CASES = {
    "FogMarketStale": {
        "clearing": (clearing("0+60x30"), {5: QUIET, 30: QUIET}),
        "stopped": (clearing("0+60x5 300x25"), {9: QUIET, 10: ""}),
        "a long interval": (clearing("0x40", 600), {30: QUIET, 34: ""}),
        "no leader": ({'fogmarket_leader{pod="a"}': "0x30"}, {1: QUIET, 2: ""}),
        "the leader is gone": (clearing("0+60x5 stale"), {7: QUIET, 8: ""}),
        "a failover": (
            clearing("0+60x5 stale") | clearing("_x7 420+60x20", pod="b"),
            dict.fromkeys(range(5, 13), QUIET),
        ),
        "an old leader lingers": (clearing("0x30") | clearing("0+60x30", pod="b"), {20: QUIET}),
    },
    "FogMarketCertificateFailed": {
        **{
            f"one {each}": (
                failures(each, "0x14 1x30"),
                {14: QUIET, 15: f'reason="{each}"', 26: QUIET},
            )
            for each in FAILURE_REASONS
            if each != "InvalidSpec"
        },
        "before the first scrape": (
            failures("InternalError", "_x5 1x30"),
            {5: 'reason="InternalError"', 16: QUIET},
        ),
        "the admin's mistake": (failures("InvalidSpec", "0+2x30"), {5: QUIET, 20: QUIET}),
        "a restart after old failures": (failures("InternalError", "3x19 0x9"), {21: QUIET}),
    },
    "FogMarketSchedulerDown": {
        "well": (ENROLLED | {"fogmarket_extender_reservations": "0x30"}, {10: QUIET}),
        "no extender": (ENROLLED, {1: QUIET, 2: ""}),
        "nobody needs one": ({"fogmarket_enrolled_namespaces": "0x30"}, {10: QUIET}),
        "the webhook stands aside": (
            enforced("SchedulerDown", "0x9 stale") | {"fogmarket_extender_reservations": "0x30"},
            {1: QUIET, 2: "", 11: QUIET},
        ),
        "pods wait untried": (
            {"fogmarket_pods_untried": "0x4 3x5 0x9", "fogmarket_extender_reservations": "0x30"},
            {6: QUIET, 7: "", 11: QUIET},
        ),
    },
    "FogServiceStarved": {
        **service_cases(
            allocated,
            firing=["ShareTooSmall", "NoMatchingNode", "NoNamespaceBudget", "DoesNotFit"],
            quiet=["Paused", "ZeroCap", "NoPods"],
            well="BudgetLimited",
        ),
        "paused while starved": (
            allocated("DoesNotFit", "0x11 stale") | allocated("Paused", "_x12 0x9"),
            {11: about("DoesNotFit"), 12: QUIET},
        ),
    },
    "FogMarketEnforcementBlocked": service_cases(
        enforced,
        firing=NEEDS_A_PERSON,
        quiet=["Advisory", "DryRun", "Starting", "Resizing", "RollingOut", "WaitingForRoom"],
        well="WithinQuota",
    ),
    "FogMarketEvictedInVain": {
        "the claimant still waits": (
            in_vain("StillWaiting", "0x4 2x30"),
            {4: QUIET, 5: SERVICE, 21: QUIET},
        ),
        "the claimant was deleted": (in_vain("Withdrawn", "0x4 2x30"), {6: QUIET}),
        "a restart": (in_vain("StillWaiting", "2x19 0x9"), {21: QUIET}),
    },
    "FogTeamWaitsForRoom": {
        "waits": (awaiting_room("2x30"), {14: QUIET, 15: TEAM}),
        "gets its room": (awaiting_room("2x9 0x20"), {15: QUIET}),
        "a failover with a gap": (
            awaiting_room("2x5 stale") | awaiting_room("_x8 2x20", "b"),
            {15: TEAM},
        ),
    },
    "FogTeamBelowGuarantee": {
        "stays below": (shortfall("4x30"), {9: QUIET, 10: f'{TEAM},resource="cpu"'}),
        "gets its room": (shortfall("4x4 0x20"), {10: QUIET}),
        "does not want it": (shortfall("0x30"), {20: QUIET}),
    },
}


def promtool_case(alert, name, series, expected):
    firing = f'ALERTS{{alertname="{alert}",alertstate="firing"}}'
    return {
        "name": name,
        "interval": "1m",
        "input_series": [{"series": key, "values": values} for key, values in series.items()],
        "promql_expr_test": [
            {
                "expr": f"sum without (alertname, alertstate, severity) ({firing})",
                "eval_time": f"{minute}m",
                "exp_samples": [] if labels is QUIET else [{"labels": f"{{{labels}}}", "value": 1}],
            }
            for minute, labels in expected.items()
        ],
    }


@pytest.mark.parametrize("alert", CASES)
def test_the_alert_fires_and_stays_quiet_when_it_should(alert, tmp_path):
    cases = [promtool_case(alert, name, *case) for name, case in CASES[alert].items()]
    result = promtool_test(tmp_path, cases)
    assert result.returncode == 0, result.stdout + result.stderr


def test_promtool_refuses_a_wrong_expectation(tmp_path):
    wrong = promtool_case("FogServiceStarved", "wrong", allocated("DoesNotFit"), {20: QUIET})
    result = promtool_test(tmp_path, [wrong])
    assert result.returncode == 1
    assert 'reason="DoesNotFit"' in result.stdout + result.stderr


def test_every_alert_has_cases_a_severity_and_advice():
    (group,) = yaml.safe_load(RULES.read_text())["groups"]
    assert [rule["alert"] for rule in group["rules"]] == list(CASES)
    for rule in group["rules"]:
        assert rule["labels"]["severity"] in ("warning", "critical")
        assert rule["annotations"]["summary"]
        assert "kubectl describe" in rule["annotations"]["description"]
