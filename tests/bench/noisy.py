"""Goodput at 115200 baud: clean, noisy and far, with small files, and with data that shrinks."""

import dataclasses
import shutil
import statistics
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from harness import ROOT, ZRECV, ZSEND, noise, peer

from .line import RATE, seconds_on_line

LIMIT = 90
SEEDS = (1, 2, 3)
NEAR, FAR = 0.004, 0.2
FLIPS = (0, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3)
OURS, TO_RZ = "zsend to zrecv", "zsend to rz"
LRZSZ, WINDOWED, KERMIT = "sz to rz", "sz -w 2048 to rz", "C-Kermit"
RANDOM, SMALL_FILES, PROGRAM, PROSE = "random", "small files", "program", "prose"


@dataclasses.dataclass(frozen=True)
class Case:
    pair: str
    round_trip: float = NEAR
    flips: float = 0
    work: str = RANDOM


TARGETS = [
    ("clean", Case(OURS), 95),
    ("1 error in 10,000 bytes", Case(OURS, flips=1e-4), 88),
    ("1 error in 1,000 bytes", Case(OURS, flips=1e-3), 72),
    ("1 in 10,000, 200 ms round trip", Case(OURS, FAR, 1e-4), 80),
    ("1 in 1,000, 200 ms round trip", Case(OURS, FAR, 1e-3), 62),
    ("100 files of 1,000 bytes, 200 ms round trip", Case(OURS, FAR, work=SMALL_FILES), 65),
    ("a program file", Case(OURS, work=PROGRAM), 170),
    ("prose", Case(OURS, work=PROSE), 250),
    ("clean, zsend to rz", Case(TO_RZ), 95),
    ("1 in 10,000, zsend to rz", Case(TO_RZ, flips=1e-4), 86),
]


def _files(work):
    if work == RANDOM:
        return {"file": noise(128 << 10)}
    if work == SMALL_FILES:
        return {f"file{index}": noise(1000, index) for index in range(100)}
    if work == PROGRAM:
        return {"make": Path(shutil.which("make")).read_bytes()}
    pages = sorted((ROOT / "docs").glob("*.md"))
    return {"manual": b"".join(page.read_bytes() for page in pages)}


def _kermit(action, packet):
    settings = [
        "set transfer mode manual",
        "set file type binary",
        "set streaming off",
        "set reliable off",
        "set window 31",
        "set block-check 3",
        "set prefixing minimal",
        f"set receive packet-length {packet}",
        "set send timeout 1 dynamic 1 1",
        "set retry 99",
        "set delay 0",
    ]
    return peer("kermit", "-Y", "-q", "-C", ",".join([*settings, action, "exit"]))


def _tunings(case):
    """Kermit's packet lengths, around the best for the error rate. Its best one counts."""
    if case.pair != KERMIT:
        return [None]
    if case.flips == 0:
        return [9000]
    return [round(factor * (12 / case.flips) ** 0.5) for factor in (0.8, 2)]


def _commands(pair, names, tuning):
    if pair == KERMIT:
        return _kermit("send *", tuning), _kermit("receive", tuning)
    sender, receiver = {
        OURS: (ZSEND, ZRECV),
        TO_RZ: (ZSEND, peer("rz")),
        LRZSZ: (peer("sz"), peer("rz")),
        WINDOWED: (peer("sz", "-w", "2048"), peer("rz")),
    }[pair]
    return [*sender, *names], receiver


def _share(case, tuning, seed):
    """The percentage of the line's rate, or 0 for a transfer that does not finish."""
    files = _files(case.work)
    with tempfile.TemporaryDirectory() as source, tempfile.TemporaryDirectory() as target:
        for name, data in files.items():
            Path(source, name).write_bytes(data)
        commands = _commands(case.pair, files, tuning)
        line = case.round_trip, case.flips, seed
        seconds = seconds_on_line(commands, (source, target), *line, LIMIT, case.pair == KERMIT)
        stored = {path.name: path.read_bytes() for path in Path(target).iterdir()}
        # Kermit's status is 0 even when it gives up.
        if seconds is None or (case.pair == KERMIT and stored != files):
            return 0.0
        assert stored == files, f"{case} changed a file"
        return 100 * sum(map(len, files.values())) / RATE / seconds


def _shares(cases):
    """The median of each case's seeds, with its best tuning."""
    # The programs mostly wait for the line, so many can run at once.
    with ProcessPoolExecutor(12) as pool:
        runs = {
            case: [
                [
                    pool.submit(_share, case, tuning, seed)
                    for seed in SEEDS[: 3 if case.flips else 1]
                ]
                for tuning in _tunings(case)
            ]
            for case in cases
        }
    return {
        case: max(statistics.median(run.result() for run in seeds) for seeds in tunings)
        for case, tunings in runs.items()
    }


def _chart(shares):
    from matplotlib import pyplot

    pyplot.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "zmodem"})
    figure, axes = pyplot.subplots(figsize=(7, 3.6), layout="constrained")
    for pair, style in zip(
        (OURS, TO_RZ, KERMIT, WINDOWED, LRZSZ), ("o-", ".:", "d-.", "s--", "^--")
    ):
        axes.plot([shares[Case(pair, flips=flips)] for flips in FLIPS], style, label=pair)
    axes.set_xticks(range(len(FLIPS)), [f"{flips * 1e6:.0f}" for flips in FLIPS])
    axes.set(
        xlabel="Bit errors in a million bytes", ylabel="Goodput, % of line rate", ylim=(-3, 100)
    )
    axes.set_title(f"128 KiB at 115200 baud (0: failed, or not done in {LIMIT} s)", fontsize=10)
    axes.grid(alpha=0.3)
    axes.legend(loc="lower left")
    figure.savefig(ROOT / "build/goodput.svg", metadata={"Date": None, "Creator": None})


def rows():
    peers = {"sz": LRZSZ, "sz -w": WINDOWED, "C-Kermit": KERMIT}
    cases = [Case(pair, flips=flips) for pair in (*peers.values(), OURS, TO_RZ) for flips in FLIPS]
    for _, case, _ in TARGETS:
        cases += [case, *(dataclasses.replace(case, pair=pair) for pair in peers.values())]
    shares = _shares(dict.fromkeys(cases))
    _chart(shares)

    def show(case):
        return f"{shares[case]:.1f}%" if shares[case] else "fails"

    for title, case, target in TARGETS:
        theirs = (
            f"{name} {show(dataclasses.replace(case, pair=pair))}" for name, pair in peers.items()
        )
        is_met = shares[case] >= target
        yield f"115200 baud, {title}", show(case), ", ".join(theirs), "", f"{target}%", is_met
