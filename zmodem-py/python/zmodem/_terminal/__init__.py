"""Transfers within a terminal program."""
