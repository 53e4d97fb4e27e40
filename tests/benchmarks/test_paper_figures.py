import json

import pytest

from benchmarks import paper, paper_figures
from fogmarket import Market
from fogmarket.market.families import paper_setting


@pytest.fixture(scope="module")
def generated():
    return paper.Experiment(paper_setting(8, 100))


def run(monkeypatch, *arguments):
    monkeypatch.setattr("sys.argv", ["paper_figures", *map(str, arguments)])
    paper_figures.main()


@pytest.mark.parametrize("number", paper_figures.FIGURES)
def test_every_figure_has_a_labelled_panel_for_each_setting(number, generated, monkeypatch):
    monkeypatch.setattr(paper_figures, "NODE_COUNTS", (10, 40))
    chart = paper_figures.FIGURES[number]
    figure = paper_figures.draw(chart, generated, "seed 0")
    assert len(figure.axes) == len(chart.panels)
    assert all(axes.has_data() and axes.get_xlabel() for axes in figure.axes)
    assert len(figure.legends[0].get_texts()) >= 2


def test_the_convergence_figure_ends_at_the_central_answer(generated):
    units, residuals = paper_figures.draw_convergence(generated, "seed 0").axes
    *services, central = (line.get_ydata() for line in units.lines)
    assert [line[-1] for line in services] == pytest.approx(central, rel=1e-3)
    primal, dual, tolerance = (line.get_ydata() for line in residuals.lines)
    assert max(primal[-1], dual[-1]) <= tolerance[0] < dual[0]


def test_the_command_writes_the_chosen_figure(monkeypatch, tmp_path):
    run(monkeypatch, "--only", 7, "--out", tmp_path / "new")
    (picture,) = (tmp_path / "new").iterdir()
    assert picture.name == "paper-7.png"
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_the_budget_figure_shows_the_known_equilibria(shared_data):
    experiment = paper.Experiment(paper.read_mefog(shared_data / "mefog.json"))
    before, after = paper_figures.FIGURES[6].series(experiment, True).values()
    assert before[:3] == pytest.approx([600, 265.18, 378.83], rel=1e-3)
    assert after[:3] == pytest.approx([600, 441.97, 315.69], rel=1e-3)


def test_the_market_keeps_every_guarantee_at_every_size(generated):
    assert paper.failures(generated, "geg") == {name: [] for name in paper.GUARANTEES}


@pytest.mark.parametrize(
    ("scheme", "caps", "broken"),
    [
        pytest.param("swm", None, {"Envy-free", "Sharing incentive", "Proportional"}, id="starves"),
        pytest.param("prop", [1, 99], {"No idle node"}, id="strands a share"),
    ],
)
def test_a_broken_guarantee_is_noticed(scheme, caps, broken):
    outcome = paper.clear(Market([[12]], [[1], [2]], [1, 1], caps), scheme)
    assert {name for name, holds in paper.GUARANTEES.items() if not holds(outcome)} == broken


def test_neighbouring_node_counts_are_joined():
    assert paper_figures.spans([10, 20, 30, 50, 90, 100]) == "10-30, 50, 90-100"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        pytest.param([], "capacity must be a list", id="not an object"),
        pytest.param({"capacity": [[1, 1, 1]]}, "at least 100 rows, not 1", id="few nodes"),
        pytest.param({"capacity": [[1, 1, 1]] * 100}, "demand must be a list", id="no demand"),
    ],
)
def test_bad_data_is_refused_with_its_file_and_field(data, message, monkeypatch, tmp_path, capsys):
    path = tmp_path / "bad.json"
    path.write_text(json.dumps(data))
    with pytest.raises(SystemExit):
        run(monkeypatch, "--data", path, "--out", tmp_path)
    error = capsys.readouterr().err
    assert "bad.json" in error
    assert message in error


def test_a_node_limit_can_break_the_sharing_incentive_as_documented():
    market = Market([[10], [10]], [[1], [1]], [1, 1], max_node_units=[[10, 2], [10, 0]])
    fairness = paper.clear(market, "geg").fairness
    assert fairness.units == pytest.approx([6, 6], rel=1e-3)
    assert fairness.sharing_incentive == pytest.approx(6 / 7, rel=1e-3)
