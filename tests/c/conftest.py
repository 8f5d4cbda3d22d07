import pytest


@pytest.fixture
def folders(tmp_path):
    """A folder to send from, and one to receive into."""
    for name in ("from", "to"):
        (tmp_path / name).mkdir()
    return tmp_path / "from", tmp_path / "to"
