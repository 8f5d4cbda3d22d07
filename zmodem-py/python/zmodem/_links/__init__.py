"""Byte streams to the peer, and how each kind of thing that a caller has becomes one."""
