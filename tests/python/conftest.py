import socket

import pytest


@pytest.fixture
def line():
    """The two ends of a connection."""
    near, far = socket.socketpair()
    with near, far:
        yield near, far
