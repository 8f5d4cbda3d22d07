"""A test that takes `board` gets one of the shells; with `make test-shell`, each of them."""

import contextlib
import os
import zlib

import pytest
from boards import SHELLS, Board


def pytest_generate_tests(metafunc):
    if "kind" not in metafunc.fixturenames:
        return
    kinds = list(SHELLS)
    if not os.environ.get("EVERY_SHELL"):
        kinds.remove("small busybox")
        if not metafunc.function.__name__.endswith("_in_each_shell"):
            kinds = [kinds[zlib.crc32(metafunc.function.__name__.encode()) % len(kinds)]]
    metafunc.parametrize("kind", kinds)


@pytest.fixture
def board(kind, tmp_path):
    """Starts a board with the given tools."""
    with contextlib.ExitStack() as stack:
        yield lambda *tools, **more: stack.enter_context(Board(tmp_path, kind, *tools, **more))
