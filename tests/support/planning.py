"""Planning from plain objects, as `fogmarket plan` does on files."""

import json
import subprocess
import sys
from pathlib import Path

from fogmarket.analysis.preview import with_enrolment
from fogmarket.clearing.plan import make_plan
from fogmarket.clearing.solving import clear
from fogmarket.manifests import read_manifests
from fogmarket.manifests.assembly import assemble
from fogmarket.market.model import Market
from fogmarket.sandbox.builders import objects_of

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = ROOT / "examples"
NOW = 1_800_000_000.0

GEG_ROW = [600, 265.18, 378.83, 378.83, 530.36, 600, 600, 378.83]
GEG_ROW_DOUBLED = [600, 441.97, 315.69, 315.69, 441.97, 600, 600, 315.69]


def snapshot_of(*objects, now=NOW):
    return assemble([("test.yaml", each) for each in objects], {}, now)


def plan_of(*objects, now=NOW):
    return make_plan(clear(snapshot_of(*objects, now=now)))


def example(name):
    return [manifest.body for manifest in read_manifests([str(EXAMPLES / f"{name}.yaml")])]


def by_name(plan):
    return {each.service.name: each for each in plan.services}


def units(plan):
    return {each.service.name: each.units for each in plan.services}


def placed(service_plan):
    return {each.node: each.units for each in service_plan.grants}


def mefog_objects(shared_data):
    data = json.loads((shared_data / "mefog.json").read_text())
    return objects_of(Market(data["capacity"][:40], data["demand"][:8], [1] * 8, [600] * 8))


def fogmarket(*arguments, stdin=None, env=None):
    command = [sys.executable, "-m", "fogmarket", *map(str, arguments)]
    return subprocess.run(command, input=stdin, capture_output=True, text=True, env=env)


def team_plan(*objects):
    """With every namespace enrolled."""
    return make_plan(clear(with_enrolment(snapshot_of(*objects), everyone=True)))
