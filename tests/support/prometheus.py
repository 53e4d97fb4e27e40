"""A real Prometheus on loopback."""

import json
import shutil
import subprocess
import tempfile
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path

from fogmarket.sandbox import free_port
from fogmarket.sandbox.processes import LOOPBACK, wait_until
from tests.support.cluster import unavailable

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Prometheus:
    def __init__(self, process, url):
        self.process = process
        self.url = url

    def query(self, promql):
        """The series of an instant query, each `{"metric": labels, "value": [time, text]}`."""
        try:
            answer = self._get(f"/api/v1/query?{urllib.parse.urlencode({'query': promql})}")
        except urllib.error.HTTPError as error:
            raise ValueError(f"Prometheus refused {promql}: {error.read().decode()}") from None
        return json.loads(answer)["data"]["result"]

    def ready(self):
        if not self.process.alive:
            raise self.process.failure()
        try:
            return bool(self._get("/-/ready"))
        except OSError:
            return False

    def _get(self, path):
        with _DIRECT.open(self.url + path, timeout=30) as response:
            return response.read()


def start_prometheus(cluster, targets, rule_files=(), history=()):
    """Scrape `targets` (each `host:port`) every second as job `fogmarket`, until the test ends.

    `history` are earlier samples, as lines of OpenMetrics.
    """
    program = shutil.which("prometheus")
    if program is None:
        unavailable("prometheus is not on PATH (on Debian: apt-get install prometheus)")
    folder = Path(tempfile.mkdtemp(prefix="prometheus-", dir=cluster.directory))
    if history:
        by_metric = sorted(history, key=lambda line: line.partition("{")[0])
        (folder / "history").write_text("\n".join([*by_metric, "# EOF\n"]))
        command = "promtool", "tsdb", "create-blocks-from", "openmetrics", "history", "data"
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    config = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [str(Path(path).absolute()) for path in rule_files],
        "scrape_configs": [
            {"job_name": "fogmarket", "static_configs": [{"targets": list(targets)}]}
        ],
    }
    (folder / "config.yaml").write_text(json.dumps(config))
    address = f"{LOOPBACK}:{free_port()}"
    argv = [
        program,
        f"--config.file={folder / 'config.yaml'}",
        f"--storage.tsdb.path={folder / 'data'}",
        f"--web.listen-address={address}",
    ]
    prometheus = Prometheus(cluster.spawn("prometheus", argv), f"http://{address}")
    wait_until(prometheus.ready, "Prometheus")
    return prometheus
