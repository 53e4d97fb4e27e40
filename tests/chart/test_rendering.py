import json
import re
from importlib.metadata import version

import pytest
import yaml

from fogmarket.api.crds import chart_files, custom_resource_definitions
from fogmarket.api.names import PREEMPTION_TAINT
from fogmarket.sandbox.scheduling import scheduler_configuration
from tests.support.chart import CHART, containers, find, render, template

OPTIONS = ("admissionPolicy", "serviceMonitor", "prometheusRule", "dashboard")


@pytest.fixture(scope="module")
def everything(cluster_tools):
    return render(cluster_tools, {option: {"enabled": True} for option in OPTIONS})


def test_generated_files_match_the_types():
    stale = [path.name for path, text in chart_files(CHART).items() if path.read_text() != text]
    assert stale == [], "run: python -m fogmarket.api.crds crds/"


def test_the_crds_are_the_generators_and_are_kept(everything):
    for crd in custom_resource_definitions():
        rendered = find(everything, crd["kind"], crd["metadata"]["name"])
        assert rendered["spec"] == crd["spec"]
        assert rendered["metadata"]["annotations"] == {"helm.sh/resource-policy": "keep"}


def test_the_image_is_that_of_this_version(everything):
    operator = containers(find(everything, "Deployment", "fogmarket-operator"))["operator"]
    assert operator["image"] == f"fogmarket:{version('fogmarket')}"


def test_the_scheduler_has_the_tested_configuration_and_binds_over_loopback(everything):
    text = find(everything, "ConfigMap", "fogmarket-scheduler")["data"]["scheduler.yaml"]
    assert yaml.safe_load(text) == scheduler_configuration("http://127.0.0.1:8888")
    extender = containers(find(everything, "Deployment", "fogmarket-scheduler"))["extender"]
    assert "--listen=127.0.0.1:8888" in extender["args"]


@pytest.mark.parametrize("suffix", ["+k3s1", "-eks-1a2b3c", "-gke.1200"])
def test_the_scheduler_has_the_clusters_version_without_its_suffix(cluster_tools, suffix):
    objects = render(cluster_tools, {}, f"--kube-version=v1.34.2{suffix}")
    scheduler = containers(find(objects, "Deployment", "fogmarket-scheduler"))["kube-scheduler"]
    assert scheduler["image"] == "registry.k8s.io/kube-scheduler:v1.34.2"


def test_every_container_is_read_only_and_sized_and_every_server_probed(everything):
    workloads = [each for each in everything if each["kind"] in ("Deployment", "Job")]
    assert len(workloads) == 3
    for workload in workloads:
        for container in containers(workload).values():
            assert container["securityContext"]["readOnlyRootFilesystem"]
            assert container["resources"]["requests"].keys() == {"cpu", "memory"}
            if workload["kind"] == "Deployment":
                ports = {port["name"] for port in container["ports"]}
                for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
                    assert container[probe]["httpGet"]["port"] in ports


def test_monitoring_objects_carry_their_files_unchanged(everything):
    dashboard = find(everything, "ConfigMap", "fogmarket-dashboard")["data"]["fogmarket.json"]
    assert json.loads(dashboard) == json.loads((CHART / "files/dashboard.json").read_text())
    alerts = yaml.safe_load((CHART / "files/alerts.yaml").read_text())
    assert find(everything, "PrometheusRule", "fogmarket")["spec"] == alerts
    monitor = find(everything, "ServiceMonitor", "fogmarket")["spec"]
    (endpoint,) = monitor["endpoints"]
    assert endpoint["honorLabels"]
    for name in ("fogmarket-operator", "fogmarket-scheduler"):
        service = find(everything, "Service", name)
        assert monitor["selector"]["matchLabels"].items() <= service["metadata"]["labels"].items()
        assert [port["name"] for port in service["spec"]["ports"]] == [endpoint["port"]]


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ({"operater": {}}, "operater"),
        ({"scheduler": {"extender": {"resources": {"limit": {}}}}}, "limit"),
        ({"market": {"headroom": 5}}, "headroom"),
        ({"market": {"nodeSelector": {"zone": "near"}}}, "zone"),
        ({"market": {"namespaceBudgets": {"team-a": -1}}}, "team-a"),
        ({"sizedPods": {"priority": 0}}, "priority"),
    ],
)
def test_a_misspelt_key_or_a_bad_value_is_refused_by_name(cluster_tools, values, named):
    result = template(cluster_tools, values)
    assert result.returncode == 1
    assert "schema" in result.stderr
    assert named in result.stderr


def test_every_value_is_documented():
    def paths(values, prefix=""):
        for key, value in values.items():
            if isinstance(value, dict) and value and key not in ("market", "resources", "labels"):
                yield from paths(value, f"{prefix}{key}.")
            else:
                yield prefix + key

    page = (CHART.parents[1] / "docs/install.md").read_text()
    documented = set(re.findall(r"`([\w.]+)`", page))
    assert set(paths(yaml.safe_load((CHART / "values.yaml").read_text()))) - documented == set()


def test_private_clearing_brings_a_certificate_a_service_and_one_more_right(cluster_tools):
    def reviews_tokens(objects):
        rules = find(objects, "ClusterRole", "fogmarket-operator")["rules"]
        return any(rule["resources"] == ["tokenreviews"] for rule in rules)

    objects = render(cluster_tools, {"private": {"enabled": True}})
    operator = containers(find(objects, "Deployment", "fogmarket-operator"))["operator"]
    (port,) = find(objects, "Service", "fogmarket-coordinator")["spec"]["ports"]
    assert {"name": port["targetPort"], "containerPort": 8443} in operator["ports"]
    assert "--private-listen=:8443" in operator["args"]
    assert "--tls-secret=fogmarket/fogmarket-coordinator" in operator["args"]
    assert find(objects, "Secret", "fogmarket-coordinator")["data"] == {
        "tls.crt": "",
        "tls.key": "",
    }
    assert reviews_tokens(objects)
    assert not reviews_tokens(render(cluster_tools, {}))


def test_two_renderings_are_identical(cluster_tools):
    values = {option: {"enabled": True} for option in (*OPTIONS, "private")}
    assert render(cluster_tools, values) == render(cluster_tools, values)


def test_the_market_can_be_an_ordinary_object(cluster_tools):
    objects = render(cluster_tools, {"marketHook": False}, "--no-hooks")
    assert "helm.sh/hook" not in find(objects, "FogMarket", "default")["metadata"]["annotations"]


def test_the_fixed_user_can_be_left_out(cluster_tools, everything):
    assert str(everything).count("runAsUser") == 3
    text = template(cluster_tools, {"fixedUser": False}).stdout
    assert (text.count("runAsNonRoot"), text.count("runAsUser"), text.count("runAsGroup")) == (
        3,
        0,
        0,
    )


def test_our_pods_run_only_on_linux_and_wherever_the_admin_says(cluster_tools):
    own = {"nodeSelector": {"tier": "core"}, "tolerations": [{"key": "core", "operator": "Exists"}]}
    objects = render(cluster_tools, {"operator": own, "scheduler": own})
    specs = [o["spec"]["template"]["spec"] for o in objects if o["kind"] in ("Deployment", "Job")]
    assert [each["nodeSelector"] for each in specs] == [
        {"tier": "core", "kubernetes.io/os": "linux"}
    ] * 3
    assert {t["key"] for each in specs for t in each["tolerations"]} == {"core", PREEMPTION_TAINT}
