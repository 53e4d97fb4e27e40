import os
import re
import resource
import shutil
import stat
import subprocess
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree.ElementTree import TreeBuilder

import pytest
import yaml
from typer.testing import CliRunner

from fogmarket.analysis.comparison import DESCRIPTIONS
from fogmarket.cli.loading import comparison_of
from fogmarket.cli.main import app
from fogmarket.cli.report.capacity import best_additions
from fogmarket.cli.report.page import render
from fogmarket.market.families import paper_setting
from fogmarket.sandbox.builders import node, objects_of, service
from tests.support.cluster import unavailable
from tests.support.planning import EXAMPLES, plan_of

TWO_NODES = EXAMPLES / "two-nodes.yaml"
CORE = {"cpu": 1}
HOSTILE = "\"'><img src=x onerror=alert(1)></style><script>alert(1)</script>{{7*7}}&amp;"
QUIET = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


class Document(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.builder = TreeBuilder()
        self.feed(html)
        self.root = self.builder.close()

    def handle_starttag(self, tag, attrs):
        self.builder.start(tag, dict(attrs))
        if tag in ("meta", "br"):
            self.builder.end(tag)

    def handle_endtag(self, tag):
        self.builder.end(tag)

    def handle_data(self, data):
        self.builder.data(data)

    def part(self, name):
        return self.root.find(f".//*[@id='{name}']")

    def rows(self, name):
        return [[text(cell) for cell in row] for row in self.part(name).findall(".//tbody/tr")]


def text(element):
    return " ".join("".join(element.itertext()).split())


def invoke(*arguments, stdin=None):
    return CliRunner().invoke(
        app, ["report", *map(str, arguments)], input=stdin, catch_exceptions=False
    )


def page_of(objects, *arguments):
    result = invoke("-f", "-", "-o", "-", *arguments, stdin=yaml.safe_dump_all(objects))
    assert result.exit_code == 0, result.output
    return Document(result.stdout)


def in_chromium(path):
    """The DOM as rendered, and what the page caused to be written to the console."""
    program = shutil.which("chromium") or unavailable("chromium is not on PATH")
    flags = [*QUIET.split(), f"--user-data-dir={path.parent / 'profile'}"]
    flags += ["--no-sandbox"] if os.geteuid() == 0 else []
    command = [program, *flags, "--enable-logging=stderr", "--dump-dom", path.as_uri()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    return Document(done.stdout), re.findall(r":CONSOLE.*", done.stderr)


def test_chromium_shows_the_market_that_can_be_checked_by_hand(tmp_path):
    path = tmp_path / "report.html"
    assert invoke("-f", TWO_NODES, "-o", path).exit_code == 0
    # A script that is slipped in must be the one thing that the policy blocks.
    path.write_text(
        path.read_text().replace("</main>", "<script>document.body.remove()</script></main>")
    )
    page, console = in_chromium(path)
    assert len(console) == 1
    assert "inline script" in console[0]
    assert "2 services on 2 nodes" in text(page.part("summary"))
    assert sorted(page.rows("prices")) == [
        ["far", "0.167 4 of 4 cores", "free 8 of 32 GiB"],
        ["near", "0.167 8 of 8 cores", "free 10 of 32 GiB"],
    ]
    assert "cpu 100% of 12 cores full on 2 of 2 nodes memory 28%" in text(page.part("utilisation"))
    assert sorted(page.rows("shares"))[1] == [
        *("default/video", "6", "6", "", "none", "1", "1", "budget spent", "near 6")
    ]
    assert [row[0].split()[0] for row in page.rows("schemes")] == list(DESCRIPTIONS)
    assert page.rows("capacity") == [
        ["near", "cpu", "0.8 cores", "0.167 per core", "0.133", "", "default/video, default/batch"],
        ["far", "cpu", "0.4 cores", "0.167 per core", "0.0667", "", "default/batch"],
    ]


def test_the_worth_of_more_capacity_is_close_to_what_solving_again_gains():
    def market(cores):
        wants = [service(f"a/s{n}", budget=n, baseDemand=CORE) for n in (1, 3)]
        return plan_of(node("big", cores), node("small", 4), *wants)

    before, after = market(10), market(11)
    gain = sum(
        old.budget * (new.units / old.units - 1)
        for old, new in zip(before.services, after.services, strict=True)
    )
    best = best_additions(before)[0]
    assert (best.node, best.resource, best.amount) == ("big", "cpu", 1)
    assert best.credits == pytest.approx(gain, rel=1e-3)


def test_the_headline_says_when_other_nodes_are_worth_as_much():
    nodes = node("twin-1"), node("twin-2"), node("small", 2)
    page = Document(render(plan_of(*nodes, service("a/b", baseDemand=CORE)), []))
    assert re.search(r"cpu on twin-., and as much on 1 other node\.", text(page.part("summary")))


def hostile_page(nodes, name):
    """Names are replaced after planning, since validation would turn most of them away."""
    plan = plan_of(
        *(node(f"nodename{n}", extra={"a.io/devicename": 1}) for n in range(nodes)),
        service("a/servicename", baseDemand={"a.io/devicename": 1}),
        service("a/servicename-lost", baseDemand={"a.io/devicename-missing": 1}),
    )
    solved = comparison_of(plan.clearing.snapshot)[0]
    plan, scores = renamed((plan, [solved]), name)
    scores.append(replace(solved, problem=name, worst_off=""))
    plan = replace(plan, warnings=[name] * 6)
    return render(plan, scores)


def renamed(value, name):
    if type(value) is str:
        return re.sub("nodename|servicename|devicename", lambda _: name, value)
    if isinstance(value, dict):
        return {renamed(key, name): renamed(each, name) for key, each in value.items()}
    if isinstance(value, list | tuple):
        items = [renamed(each, name) for each in value]
        return value._make(items) if hasattr(value, "_make") else type(value)(items)
    if hasattr(value, "__dataclass_fields__"):
        fields = [key for key, each in value.__dataclass_fields__.items() if each.init]
        return replace(value, **{key: renamed(getattr(value, key), name) for key in fields})
    return value


def test_hostile_names_stay_text_in_elements_and_attributes(tmp_path):
    path = tmp_path / "report.html"
    path.write_text(hostile_page(30, HOSTILE + "\u202e\x00\ud800"))
    page, console = in_chromium(path)
    tame = Document(hostile_page(30, "tame"))
    assert console == []
    assert [(each.tag, list(each.attrib)) for each in page.root.iter()] == [
        (each.tag, list(each.attrib)) for each in tame.root.iter()
    ]
    shown = HOSTILE + r"\u202e\x00\ud800"
    for part in ("summary", "prices", "utilisation", "shares", "schemes", "capacity"):
        assert text(page.part(part)).count(shown) == text(tame.part(part)).count("tame") > 0
    for attribute in ("title", "aria-label"):
        found, expected = (
            sum(name in each.get(attribute, "") for each in document.root.iter())
            for document, name in ((page, shown), (tame, "tame"))
        )
        assert found == expected > 0


def test_a_large_cluster_is_drawn_as_tiles_and_no_node_or_service_is_left_out():
    page = Document(render(plan_of(*objects_of(paper_setting(30, 60, seed=1))), []))
    prices = page.part("prices")
    grids = prices.findall("div[@role='img']")
    orders = {tuple(tile.get("title").split(":")[0] for tile in grid) for grid in grids}
    assert len(grids) == 3
    assert [len(set(order)) for order in orders] == [60]
    assert len(prices.findall("div//tbody/tr")) == 5
    assert len(prices.findall("details//tbody/tr")) == 60
    assert len({row[0] for row in page.rows("shares")}) == 30
    worths = [float(row[4]) for row in page.rows("capacity")]
    assert len(worths) == 10
    assert worths == sorted(worths, reverse=True)


def test_a_dearer_node_is_darker_and_a_closed_one_has_no_price():
    page = page_of(
        [
            node("dear", 2, labels={"zone": "a"}),
            node("cheap", 14),
            node("closed", unschedulable=True),
            service("a/near", baseDemand=CORE, nodeSelector={"matchLabels": {"zone": "a"}}),
            service("a/any", baseDemand=CORE),
        ]
    )
    shades = {text(row[0]): row[1].get("class") for row in page.part("prices").findall(".//tbody/")}
    assert shades == {"dear": "heat-7", "cheap": "heat-3", "closed Cordoned": "absent"}


WANTING = service("a/b", baseDemand=CORE)
SPARSE = {
    "no services": ([node("edge")], [], "shares", "No FogServices"),
    "no nodes": ([WANTING], [], "prices", "No traded nodes"),
    "nothing": ([], [], "schemes", "nothing to compare"),
    "plenty": (
        [node("edge"), service("a/b", baseDemand=CORE, maxUnits=1)],
        [],
        "capacity",
        "is free",
    ),
    "no prices": ([node("edge"), WANTING], ["--scheme", "drf"], "prices", "granted under drf"),
}


@pytest.mark.parametrize(("objects", "arguments", "part", "says"), SPARSE.values(), ids=SPARSE)
def test_a_part_with_nothing_to_show_says_why(objects, arguments, part, says):
    page = page_of(objects, *arguments)
    assert says in text(page.part(part))
    assert page.rows("capacity") == []


@pytest.mark.parametrize(("target", "why"), [("no/r.html", "No such file"), ("", "Is a directory")])
def test_a_path_that_cannot_be_written_is_named(tmp_path, target, why):
    result = invoke("-f", TWO_NODES, "-o", tmp_path / target)
    assert result.exit_code == 1
    assert f"cannot write {tmp_path / target}: {why}" in result.stderr
    assert list(tmp_path.iterdir()) == []


def test_a_write_that_fails_halfway_leaves_the_old_page(tmp_path):
    path = tmp_path / "report.html"
    path.write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, limits[1]))
    try:
        result = invoke("-f", TWO_NODES, "-o", path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert result.exit_code == 1
    assert "File too large" in result.stderr
    assert {each.name: each.read_text() for each in tmp_path.iterdir()} == {"report.html": "old"}


def test_writing_again_keeps_a_link_and_the_permissions(tmp_path):
    private, link = tmp_path / "private.html", tmp_path / "link.html"
    private.touch(mode=0o600)
    link.symlink_to(private)
    assert invoke("-f", TWO_NODES, "-o", link).exit_code == 0
    assert private.read_text().endswith("</html>")
    assert stat.S_IMODE(private.stat().st_mode) == 0o600
