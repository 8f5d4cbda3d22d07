import pytest
from rzsz import programs


@pytest.fixture
def terminal():
    with programs.terminal() as terminal:
        yield terminal


@pytest.fixture
def source(tmp_path):
    (tmp_path / "source").mkdir()
    return tmp_path / "source"


@pytest.fixture
def target(tmp_path):
    (tmp_path / "target").mkdir()
    return tmp_path / "target"
