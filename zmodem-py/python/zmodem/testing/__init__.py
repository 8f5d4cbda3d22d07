"""Test doubles for a bench: a line that misbehaves, and a device that is not there."""

from ._fake_device import FakeDevice
from ._faulty_line import FaultyLine

__all__ = ["FakeDevice", "FaultyLine"]
