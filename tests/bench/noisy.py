"""Goodput on a noisy 115200-baud line."""

import statistics
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from harness import ROOT, ZRECV, ZSEND, noise, peer

from .line import RATE, seconds_on_line

SIZE = 128 << 10
LIMIT = 90
SEEDS = (1, 2, 3)
FLIPS = (0, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3)
OURS, TO_RZ, LRZSZ, WINDOWED = "zsend to zrecv", "zsend to rz", "sz to rz", "sz -w 2048 to rz"
TARGETS = [
    ("clean, 4 ms round trip", OURS, 0.004, 0, 96),
    ("1 error in 10,000 bytes", OURS, 0.004, 1e-4, 85),
    ("1 error in 1,000 bytes", OURS, 0.004, 1e-3, 55),
    ("1 in 10,000, 200 ms round trip", OURS, 0.2, 1e-4, 62),
    ("1 in 10,000, zsend to rz", TO_RZ, 0.004, 1e-4, 78),
]


def _share(case, seed):
    """The percentage of the line's rate, or 0 for a transfer that does not finish."""
    pair, round_trip, flips = case
    sender, receiver = {
        OURS: (ZSEND, ZRECV),
        TO_RZ: (ZSEND, peer("rz")),
        LRZSZ: (peer("sz"), peer("rz")),
        WINDOWED: (peer("sz", "-w", "2048"), peer("rz")),
    }[pair]
    with tempfile.TemporaryDirectory() as source, tempfile.TemporaryDirectory() as target:
        Path(source, "file").write_bytes(noise(SIZE))
        commands = [*sender, "file"], receiver
        seconds = seconds_on_line(commands, (source, target), round_trip, flips, seed, LIMIT)
        if seconds is None:
            return 0.0
        assert Path(target, "file").read_bytes() == noise(SIZE), f"{case} changed the file"
        return 100 * SIZE / RATE / seconds


def _chart(shares):
    from matplotlib import pyplot

    pyplot.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "zmodem"})
    figure, axes = pyplot.subplots(figsize=(7, 3.6), layout="constrained")
    for pair, style in (OURS, "o-"), (TO_RZ, ".:"), (WINDOWED, "s--"), (LRZSZ, "^--"):
        axes.plot([shares[pair, 0.004, flips] for flips in FLIPS], style, label=pair)
    axes.set_xticks(range(len(FLIPS)), [f"{flips * 1e6:.0f}" for flips in FLIPS])
    axes.set(
        xlabel="Bit errors in a million bytes", ylabel="Goodput, % of line rate", ylim=(-3, 100)
    )
    axes.set_title(f"128 KiB at 115200 baud (0: failed, or not done in {LIMIT} s)", fontsize=10)
    axes.grid(alpha=0.3)
    axes.legend(loc="lower left")
    figure.savefig(ROOT / "build/goodput.svg", metadata={"Date": None, "Creator": None})


def rows():
    cases = [(pair, 0.004, flips) for pair in (OURS, TO_RZ, LRZSZ, WINDOWED) for flips in FLIPS]
    cases += [(pair, 0.2, 1e-4) for pair in (OURS, LRZSZ, WINDOWED)]
    # The programs mostly wait for the line, so many can run at once.
    with ProcessPoolExecutor(8) as pool:
        runs = {case: [pool.submit(_share, case, seed) for seed in SEEDS] for case in cases}
    shares = {case: statistics.median(run.result() for run in runs[case]) for case in cases}
    _chart(shares)

    def show(*case):
        return f"{shares[case]:.1f}%" if shares[case] else f"not done in {LIMIT} s"

    for title, pair, round_trip, flips, target in TARGETS:
        theirs = f"sz {show(LRZSZ, round_trip, flips)}, sz -w {show(WINDOWED, round_trip, flips)}"
        share = shares[pair, round_trip, flips]
        ours = show(pair, round_trip, flips)
        yield f"115200 baud, {title}", ours, theirs, "", f"{target}%", share >= target
