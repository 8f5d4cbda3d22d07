"""Our sz and rz beside zsend and zrecv, and beside lrzsz: time over pipes, memory and size."""

import tempfile
from pathlib import Path

from harness import ROOT, ZRECV, ZSEND, noise

from bench.speed import CLOSE_REPEATS, MIB, RZ, SIZE, SZ, _faster, _medians, _run_once

OURS = [str(ROOT / "build/rzsz/sz"), "-q"], [str(ROOT / "build/rzsz/rz"), "-q"]
# Two runs of one program differ by this much.
AS_FAST = 0.95


def _peaks(folder):
    reports = [folder / role for role in ("sz", "rz")]
    timed = (["/usr/bin/time", "-f", "%M", "-o", to, *end] for to, end in zip(reports, OURS))
    _run_once(*timed, ["random", "text"], folder)
    return [int(report.read_text()) for report in reports]


def rows():
    with tempfile.TemporaryDirectory(dir="/dev/shm") as name:
        folder = Path(name)
        source = folder / "source"
        source.mkdir()
        (source / "random").write_bytes(b"".join(noise(MIB, seed) for seed in range(SIZE)))
        (source / "text").write_text(noise(16 * MIB).hex())
        small = [f"small-{index}" for index in range(1000)]
        for index, name in enumerate(small):
            (source / name).write_bytes(noise(1000, index))
        for title, names in (f"{SIZE} MiB", ["random"]), ("1,000 files of 1 KB", small):
            ours, examples = _medians([OURS, (ZSEND, ZRECV)], names, folder, CLOSE_REPEATS)
            [lrzsz] = _medians([(SZ, RZ)], names, folder)
            title = f"Our sz to rz, {title}"
            yield _faster(title, ours.seconds, "zsend to zrecv", examples.seconds, AS_FAST)
            yield _faster(title, ours.seconds, "lrzsz", lrzsz.seconds, 1)
        sz, rz = _peaks(folder)
    yield "Peak memory of our sz and rz", f"{sz} and {rz} KiB", "", "", "4 MiB", max(sz, rz) < 4096
    size = Path(OURS[0][0]).stat().st_size / 1024
    yield "Size of our sz and rz", f"{size:.0f} KiB", "", "", "600 KiB", size <= 600
