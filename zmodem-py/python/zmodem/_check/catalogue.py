"""The list of checks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Callable, TypeVar

_Script = TypeVar("_Script", bound=Callable[[Any], None])


@dataclass(frozen=True)
class Check:
    """A script, and the clauses that it tests."""

    role: str
    """Of the program under test."""
    script: Callable[[Any], None]
    standard: str
    """Its section of the 1988 specification, if it is in that profile."""
    physio: str
    """Its Physio-Control requirements, if it is in that profile."""
    slow: bool

    @property
    def name(self) -> str:
        """The script's name, with hyphens."""
        return self.script.__name__.replace("_", "-")

    @property
    def claim(self) -> str:
        """What a pass means."""
        return self.script.__doc__ or ""

    def clause(self, profile: str) -> str:
        """Where the profile's document asks for this; empty if it does not."""
        return self.physio if profile == "physio" else self.standard


CATALOGUE: list[Check] = []


@dataclass(frozen=True)
class Checks:
    """Makes the decorators that add a script for a role."""

    role: str

    def __call__(
        self, standard: str = "", physio: str = "", slow: bool = False
    ) -> Callable[[_Script], _Script]:
        def add(script: _Script) -> _Script:
            CATALOGUE.append(Check(self.role, script, standard, physio, slow))
            return script

        return add
