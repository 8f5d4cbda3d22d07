"""What syncing costs, on the disk that holds the build folder."""

import os
import tempfile
from pathlib import Path

from harness import ROOT, noise

from .speed import MIB, SIZE, _medians, python


def rows():
    with tempfile.TemporaryDirectory(dir=ROOT / "build") as name:
        folder = Path(name)
        source = folder / "source"
        source.mkdir()
        (source / "random").write_bytes(b"".join(noise(MIB, seed) for seed in range(SIZE)))
        small = [f"small-{index}" for index in range(1000)]
        for index, name in enumerate(small):
            (source / name).write_bytes(noise(1000, index))
        # Or the first sync would pay for the source too.
        os.sync()
        pairs = [(python("send"), python("receive", sync=on)) for on in (True, False)]
        for title, names in (f"{SIZE} MiB", ["random"]), ("1,000 files of 1 KB", small):
            on, off = (cost.seconds for cost in _medians(pairs, names, folder))
            figures = f"{on:.3f} s", f"sync off {off:.3f} s", f"{off / on:.2f}x"
            yield f"Onto a disk, {title}", *figures, "", True
