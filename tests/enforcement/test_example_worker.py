import os
import subprocess
import sys

from fogmarket.sandbox.processes import LOOPBACK, free_port
from fogmarket.sandbox.programs import Server
from tests.support.cluster import eventually
from tests.support.planning import EXAMPLES


def test_the_example_workers_pool_follows_its_units(tmp_path):
    (units := tmp_path / "units").write_text("3.5")
    env = {"FOGMARKET_UNITS_FILE": str(units), "POD_IP": LOOPBACK, "PORT": str(free_port())}
    worker = subprocess.Popen(
        [sys.executable, EXAMPLES / "serving" / "worker.py"], env=os.environ | env
    )
    server = Server(worker, f"{LOOPBACK}:{env['PORT']}")
    try:
        eventually(lambda: server.fetch("/") == (200, "a pool of 3\n"))
        units.write_text("1")
        eventually(lambda: server.fetch("/") == (200, "a pool of 1\n"))
    finally:
        worker.terminate()
    assert worker.wait(10) == 0
