"""What can be checked of examples/kind without Docker."""

import subprocess

import yaml

from tests.support.chart import CHART, find, render

KIND = CHART.parents[1] / "examples" / "kind"


def documents(name):
    return list(yaml.safe_load_all((KIND / name).read_text()))


def test_the_api_server_accepts_its_objects_and_they_fit_the_chart(cluster):
    (values,) = documents("values.yaml")
    chart, monitoring = render(cluster.tools, values), documents("monitoring.yaml")
    dashboard = find(chart, "ConfigMap", "fogmarket-dashboard")
    market = find(chart, "FogMarket", "default")
    cluster.apply([*monitoring, *documents("teams.yaml"), dashboard, market])

    grafana = find(monitoring, "Deployment", "grafana")
    assert grafana["metadata"]["namespace"] == dashboard["metadata"]["namespace"]
    text = find(monitoring, "ConfigMap", "prometheus")["data"]["prometheus.yml"]
    (scraped,) = yaml.safe_load(text)["scrape_configs"][0]["dns_sd_configs"]
    assert {(name, scraped["port"]) for name in scraped["names"]} == {
        (
            f"{each['metadata']['name']}.fogmarket.svc.cluster.local",
            each["spec"]["ports"][0]["port"],
        )
        for each in chart
        if each["kind"] == "Service" and each["spec"]["ports"][0]["name"] == "metrics"
    }


def test_the_script_names_a_missing_program_before_it_starts(tmp_path):
    (tmp_path / "dirname").symlink_to("/usr/bin/dirname")
    result = subprocess.run(
        ["/bin/bash", KIND / "up.sh"], env={"PATH": str(tmp_path)}, capture_output=True, text=True
    )
    assert (result.returncode, result.stderr) == (1, "error: docker is not installed\n")
