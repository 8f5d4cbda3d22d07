"""The line on which the user of `zmodem terminal` names the files to send."""

from __future__ import annotations

import codecs
import glob
import os
import re
import shlex
import sys
import unicodedata

from .._values.text import printable

_ERASE = (b"\x7f", b"\b")
_CTRL_U = b"\x15"
_CTRL_W = b"\x17"
_LAST_WORD = re.compile(r"(\\.|[^\s\\])*$")


def _width(text: str) -> int:
    return sum(
        2 if unicodedata.east_asian_width(each) in "WF" else not unicodedata.combining(each)
        for each in text
    )


class PathsLine:
    """Words as a shell has them: with quotes, `~` and patterns. Tab completes one."""

    def __init__(self) -> None:
        self._text = ""
        self._decoder = codecs.getincrementaldecoder(sys.getfilesystemencoding())("surrogateescape")

    def edit(self, key: bytes) -> None:
        """Takes one byte from the keyboard."""
        if key in _ERASE:
            self._text = self._text[:-1]
        elif key == _CTRL_U:
            self._text = ""
        elif key == _CTRL_W:
            self._text = _LAST_WORD.sub("", self._text.rstrip())
        elif key == b"\t":
            self._complete()
        elif key >= b" ":
            self._text += self._decoder.decode(key)

    def shown(self, columns: int) -> str:
        """As much of its end as fits. A line that wrapped could not be redrawn."""
        text = printable(self._text)
        while _width(text) > max(columns, 1):
            text = text[1:]
        return text

    def paths(self) -> list[str]:
        """The files that it names. A quote that is left open is a `ValueError`."""
        whole = os.path.expanduser(self._text.strip())
        if os.path.lexists(whole):
            return [whole]
        paths = []
        for word in map(os.path.expanduser, shlex.split(self._text)):
            paths += [word] if os.path.lexists(word) else sorted(glob.glob(word)) or [word]
        return paths

    def _complete(self) -> None:
        word = _LAST_WORD.search(self._text)
        start = os.path.expanduser(re.sub(r"\\(.)", r"\1", word[0] if word else ""))
        found = glob.glob(glob.escape(start) + "*")
        found = [path + "/" * os.path.isdir(path) for path in found]
        common = os.path.commonprefix(found)  # noqa: RUF071 (part of a name is wanted)
        self._text += re.sub(r"""([\s\\'"])""", r"\\\1", common[len(start) :])
