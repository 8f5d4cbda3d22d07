"""The things that can be sent, as entries of a sender's queue."""

from __future__ import annotations

import contextlib
import dataclasses
import io
import mmap
import os
import stat
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import IO, Any, Union

from .. import _native
from .._values.file_info import FileInfo
from .readers import Chunks, Fifo, Pipe, Reader, status_of

PathName = Union[str, "os.PathLike[str]"]
Content = Union[bytes, bytearray, memoryview, "os.PathLike[str]", IO[bytes], Iterable[bytes]]
File = Union[PathName, IO[bytes], tuple[Union[str, bytes, FileInfo], Content]]
Files = Union[File, Iterable[File]]

_BYTES = (bytes, bytearray, memoryview)


def _is_path(thing: object) -> bool:
    return isinstance(thing, (str, os.PathLike))


def _is_fifo(path: PathName) -> bool:
    with contextlib.suppress(OSError):
        return os.name == "posix" and stat.S_ISFIFO(os.stat(path).st_mode)
    return False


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


def enqueue(
    session: _native.Session, file: Any, encoding: str, recursive: bool, patience: float
) -> None:
    """Adds `file` to the sender. A FIFO waits `patience` seconds for its writer."""
    if _is_path(file) and _is_fifo(file):
        file = os.path.basename(file), Path(file)
    if _is_path(file):
        name = os.path.basename(file)
        if name.encode(encoding, "surrogateescape") == os.fsencode(name) or os.path.isdir(file):
            session.add_path(file, recursive)
        else:
            session.add_path_as(vars(FileInfo(name.encode(encoding))), file)
        return
    label, content = file if isinstance(file, tuple) else (_name_of(file), file)
    if isinstance(label, str):
        label = label.encode(encoding, "surrogateescape")
    info = label if isinstance(label, FileInfo) else FileInfo(label)
    # A name that cannot be sent is the caller's mistake, so it is refused now.
    info.encode()
    if isinstance(content, _BYTES):
        session.add_bytes(vars(info), bytes(content))
    elif isinstance(content, os.PathLike) and _is_fifo(content):
        session.add_stream(vars(info), Reader(Fifo(content, patience)))
    elif isinstance(content, os.PathLike):
        session.add_path_as(vars(info), content)
    elif isinstance(content, (str, io.TextIOBase)):
        raise TypeError("a file's content is bytes, a Path, or a file opened with 'rb'; not text")
    elif not hasattr(content, "read"):
        session.add_stream(vars(info), Reader(Chunks(content)))
    elif isinstance(content, io.IOBase) and not content.readable():
        raise ValueError("the file is not open for reading")
    elif _is_made_up(content):
        session.add_stream(vars(_with_status(info, content)), Reader(content))
    elif hasattr(content, "seekable") and content.seekable():
        session.add_reader(vars(_with_status(info, content)), Reader(content))
    else:
        session.add_stream(vars(info), Reader(Pipe(content) if _is_pipe(content) else content))


def _name_of(file: Any) -> str:
    if not hasattr(file, "read"):
        raise TypeError(f"a file is a path, an open file or (name, content); not {file!r:.60}")
    name = getattr(file, "name", None)
    if not isinstance(name, (str, bytes, os.PathLike)):
        raise ValueError("this file has no name: send (name, file)")
    return os.path.basename(os.fsdecode(name))


def _with_status(info: FileInfo, file: Any) -> FileInfo:
    status = status_of(file)
    if status is None or not stat.S_ISREG(status.st_mode):
        return info
    modified = info.modified or max(0, int(status.st_mtime))
    return dataclasses.replace(info, modified=modified, mode=info.mode or status.st_mode)


def _is_made_up(file: Any) -> bool:
    """Whether it is a file such as those of /proc and /sys, whose size says nothing."""
    status = status_of(file) if sys.platform == "linux" else None
    if status is None or not stat.S_ISREG(status.st_mode) or status.st_blocks:
        return False
    return status.st_size <= mmap.PAGESIZE and os.fstatvfs(file.fileno()).f_blocks == 0


def _is_pipe(file: Any) -> bool:
    return os.name == "posix" and status_of(file) is not None
