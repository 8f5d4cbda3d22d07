"""The things that can be sent, as entries of a sender's queue."""

from __future__ import annotations

import contextlib
import dataclasses
import io
import os
import select
import stat
from collections.abc import Iterable, Mapping
from typing import IO, Any, Union

from .. import _native
from .._values.file_info import FileInfo

PathName = Union[str, "os.PathLike[str]"]
Content = Union[bytes, bytearray, memoryview, "os.PathLike[str]", IO[bytes], Iterable[bytes]]
File = Union[PathName, IO[bytes], tuple[Union[str, bytes, FileInfo], Content]]
Files = Union[File, Iterable[File]]

_BYTES = (bytes, bytearray, memoryview)


def _is_path(thing: object) -> bool:
    return isinstance(thing, (str, os.PathLike))


def listed(files: Any) -> list[File]:
    """One file, or several, as a list."""
    if isinstance(files, _BYTES):
        raise TypeError("bytes need a name: send (name, data)")
    if isinstance(files, Mapping):
        raise TypeError("a mapping would be taken for paths: send its items()")
    is_pair = (
        isinstance(files, tuple)
        and len(files) == 2
        and isinstance(files[0], (str, bytes, FileInfo))
        and not isinstance(files[1], (str, tuple))
    )
    is_one = is_pair or _is_path(files) or hasattr(files, "read")
    return [files] if is_one or not isinstance(files, Iterable) else list(files)


def enqueue(session: _native.Session, file: Any, encoding: str, recursive: bool) -> None:
    """Adds `file` to the sender."""
    if _is_path(file):
        name = os.path.basename(file)
        if name.encode(encoding, "surrogateescape") == os.fsencode(name) or os.path.isdir(file):
            session.add_path(file, recursive)
        else:
            session.add_reader(*_renamed(file, FileInfo(name.encode(encoding))))
        return
    label, content = file if isinstance(file, tuple) else (_name_of(file), file)
    if isinstance(label, str):
        label = label.encode(encoding, "surrogateescape")
    info = label if isinstance(label, FileInfo) else FileInfo(label)
    # A name that cannot be sent is the caller's mistake, so it is refused now.
    info.encode()
    if isinstance(content, _BYTES):
        session.add_bytes(vars(info), bytes(content))
    elif isinstance(content, os.PathLike):
        session.add_reader(*_renamed(content, info))
    elif isinstance(content, (str, io.TextIOBase)):
        raise TypeError("a file's content is bytes, a Path, or a file opened with 'rb'; not text")
    elif not hasattr(content, "read"):
        session.add_stream(vars(info), _Chunks(content))
    elif isinstance(content, io.IOBase) and not content.readable():
        raise ValueError("the file is not open for reading")
    elif hasattr(content, "seekable") and content.seekable():
        session.add_reader(vars(_with_status(info, content)), content)
    else:
        session.add_stream(vars(info), _Pipe(content) if _is_pipe(content) else content)


def _renamed(path: PathName, info: FileInfo) -> tuple[dict[str, Any], object]:
    # The core says what is wrong with a path, in the same words as for any other.
    _native.Session.sender({}).add_path(path, False)
    status = os.stat(path)
    modified, mode = info.modified or int(status.st_mtime), info.mode or status.st_mode
    return vars(dataclasses.replace(info, modified=modified, mode=mode)), _OnDemand(path)


def _name_of(file: Any) -> str:
    if not hasattr(file, "read"):
        raise TypeError(f"a file is a path, an open file or (name, content); not {file!r:.60}")
    name = getattr(file, "name", None)
    if not isinstance(name, (str, bytes, os.PathLike)):
        raise ValueError("this file has no name: send (name, file)")
    return os.path.basename(os.fsdecode(name))


def _status(file: Any) -> os.stat_result | None:
    # A wrapper such as gzip's has a descriptor too, but of other content.
    if isinstance(getattr(file, "raw", file), io.FileIO):
        with contextlib.suppress(OSError):
            return os.fstat(file.fileno())
    return None


def _with_status(info: FileInfo, file: Any) -> FileInfo:
    status = _status(file)
    if status is None or not stat.S_ISREG(status.st_mode):
        return info
    modified = info.modified or max(0, int(status.st_mtime))
    return dataclasses.replace(info, modified=modified, mode=info.mode or status.st_mode)


def _is_pipe(file: Any) -> bool:
    return os.name == "posix" and _status(file) is not None


class _Pipe:
    """Reads only when that cannot block, so that the session goes on answering the peer."""

    def __init__(self, file: Any) -> None:
        self._read = getattr(file, "read1", file.read)
        self._poll = select.poll()
        self._poll.register(file, select.POLLIN)

    def read(self, size: int) -> bytes | None:
        return self._read(size) if self._poll.poll(5) else None


class _Chunks:
    """An iterable of bytes. An empty chunk means that there is nothing yet."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks = iter(chunks)
        self._rest = memoryview(b"")

    def read(self, size: int) -> bytes | None:
        if not self._rest:
            try:
                self._rest = memoryview(next(self._chunks))
            except StopIteration:
                return b""
        data, self._rest = self._rest[:size], self._rest[size:]
        return bytes(data) or None


class _OnDemand:
    """A file that is open only during a call, so that a batch needs one descriptor."""

    def __init__(self, path: PathName) -> None:
        self._path = path
        self._position = 0

    def seek(self, offset: int, whence: int) -> None:
        origins = (0, self._position, os.path.getsize(self._path))
        self._position = origins[whence] + offset

    def tell(self) -> int:
        return self._position

    def read(self, size: int) -> bytes:
        with open(self._path, "rb") as file:
            file.seek(self._position)
            data = file.read(size)
        self._position += len(data)
        return data
