from pathlib import Path

import pytest

pytest.register_assert_rewrite("tests.support")
pytest_plugins = ["tests.support.cluster", "tests.support.stalls"]

ROOT = Path(__file__).resolve().parent.parent


@pytest.fixture(autouse=True)
def _no_width(monkeypatch):
    """Importing readline exports the terminal's width, which tables would follow."""
    monkeypatch.delenv("COLUMNS", raising=False)


@pytest.fixture(scope="session")
def shared_data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the outside data sets are not in ../shared/data")
    return folder
