"""Time, processor time and memory over pipes, on a memory file system."""

import dataclasses
import filecmp
import os
import shutil
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import ROOT, ZRECV, ZSEND, noise, peer

MIB = 1 << 20
SIZE = 256
REPEATS = 5
# For two times that should be equal, which five turns cannot show.
CLOSE_REPEATS = 31
SZ, RZ = peer("sz", "-q"), peer("rz", "-q")


@dataclasses.dataclass
class Cost:
    seconds: float
    sender_cpu: float
    receiver_cpu: float


def python(call, **options):
    """A Python end that stops itself once it has started: start-up is not timed."""
    target = "sys.argv[1:]" if call == "send" else "'.'"
    wait = "os.kill(os.getpid(), signal.SIGSTOP)"
    run = f"zmodem.{call}((0, 1), {target}, **{options!r}); os._exit(0)"
    return [sys.executable, "-c", f"import os, signal, sys, zmodem; zmodem.{call}; {wait}; {run}"]


def _run_once(sender, receiver, names, folder):
    source, target = folder / "source", folder / "target"
    shutil.rmtree(target, ignore_errors=True)
    target.mkdir()
    forward, back = os.pipe(), os.pipe()
    began = time.perf_counter()
    ends = [
        ([*sender, *names], source, back[0], forward[1]),
        (receiver, target, forward[0], back[1]),
    ]
    programs = [
        subprocess.Popen(command, cwd=cwd, stdin=stdin, stdout=stdout, stderr=subprocess.DEVNULL)
        for command, cwd, stdin, stdout in ends
    ]
    for descriptor in *forward, *back:
        os.close(descriptor)
    pythons = [program for program in programs if program.args[0] == sys.executable]
    for program in pythons:
        os.waitpid(program.pid, os.WUNTRACED)
        began = time.perf_counter()
    for program in pythons:
        os.kill(program.pid, signal.SIGCONT)
    endings = [os.wait4(program.pid, 0) for program in programs]
    seconds = time.perf_counter() - began
    assert [status for _, status, _ in endings] == [0, 0], f"{sender} to {receiver} failed"
    filecmp.clear_cache()
    assert filecmp.cmpfiles(source, target, names, shallow=False)[0] == names
    return Cost(seconds, *(usage.ru_utime + usage.ru_stime for _, _, usage in endings))


def _medians(pairs, names, folder, repeats=REPEATS):
    """Takes turns between the pairs, so that a slow spell falls on all of them."""
    runs = [[_run_once(*pair, names, folder) for pair in pairs] for _ in range(repeats)]
    columns = (zip(*map(dataclasses.astuple, costs)) for costs in zip(*runs))
    return [Cost(*map(statistics.median, fields)) for fields in columns]


def _measure(name, mib):
    return float(subprocess.check_output([ROOT / "target/release/measure", name, str(mib)]))


def _faster(title, ours, name, theirs, target):
    ratio = theirs / ours
    figures = f"{ours:.3f} s", f"{name} {theirs:.3f} s", f"{ratio:.{1 if ratio > 2 else 2}f}x"
    return title, *figures, f"{target}x", round(ratio, 2) >= target


def _peak_kib(name, folder):
    timed = [["/usr/bin/time", "-f", "%M", "-o", folder / role] for role in ("send", "receive")]
    _run_once([*timed[0], *ZSEND], [*timed[1], *ZRECV], [name], folder)
    return [int((folder / role).read_text()) for role in ("send", "receive")]


def _time_rows(folder):
    cat = ["cat"], ["sh", "-c", "cat > random"]
    pairs = [
        (ZSEND, ZRECV),
        (SZ, RZ),
        cat,
        (ZSEND, RZ),
        (SZ, ZRECV),
        (python("send"), python("receive")),
    ]
    ours, lrzsz, cat, to_rz, from_sz, snake = _medians(pairs, ["random"], folder)
    yield _faster("zsend to zrecv", ours.seconds, "lrzsz", lrzsz.seconds, 5)
    yield (
        "The same, beside cat",
        f"{ours.seconds:.3f} s",
        f"cat {cat.seconds:.3f} s",
        f"{cat.seconds / ours.seconds:.1f}x",
        "",
        True,
    )
    yield _faster("Processor time, sending to rz", to_rz.sender_cpu, "sz", lrzsz.sender_cpu, 3)
    yield _faster(
        "Processor time, receiving from sz", from_sz.receiver_cpu, "rz", lrzsz.receiver_cpu, 3
    )
    yield _faster("Python to Python", snake.seconds, "C", ours.seconds, 0.8)

    for name in "text", "random":
        pairs = [(python("send", deflate=on), python("receive")) for on in (True, False)]
        on, off = _medians(pairs, [name], folder, CLOSE_REPEATS)
        yield _faster(f"Deflate left on, with {name} data", on.seconds, "off", off.seconds, 0.98)

    core, zmodem2 = (min(_measure(name, SIZE) for _ in range(3)) for name in ("core", "zmodem2"))
    yield _faster("Core alone, both ends in one thread", core, "zmodem2", zmodem2, 15)

    small = [f"small-{index}" for index in range(1000)]
    for title, sender, receiver, flags, names, target in [
        (
            "Control escaping",
            python("send", escape="controls"),
            python("receive"),
            ["-e"],
            ["random"],
            2,
        ),
        ("CRC-16", python("send", check="crc16"), python("receive"), ["-o"], ["random"], 2),
        ("A file of only ZDLE", ZSEND, ZRECV, [], ["zdles"], 2),
        ("1,000 files of 1 KB", ZSEND, ZRECV, [], small, 1),
    ]:
        ours, lrzsz = _medians([(sender, receiver), ([*SZ, *flags], RZ)], names, folder)
        yield _faster(title, ours.seconds, "lrzsz", lrzsz.seconds, target)


def _memory_rows(folder):
    with open(folder / "source/tenfold", "wb") as file:
        file.truncate(10 * SIZE * MIB)
    peaks = zip(("zsend", "zrecv"), _peak_kib("random", folder), _peak_kib("tenfold", folder))
    cases = [(f"{name}, {SIZE} MiB and ten times that", *sizes) for name, *sizes in peaks]
    cases.append(("both ends, deflating 10 and 100 MiB", *(_measure("slow", n) for n in (10, 100))))
    cases.append(("the core, 10 MiB and 5 GiB", _measure("memory", 10), _measure("memory", 5120)))
    for title, small, large in cases:
        # Peaks differ by a few hundred KiB from run to run, with where the libraries land.
        holds = max(small, large) < 4096 and large < small + 400
        yield f"Peak memory of {title}", f"{small:.0f} and {large:.0f} KiB", "", "", "4 MiB", holds


def rows():
    with tempfile.TemporaryDirectory(dir="/dev/shm") as name:
        source = Path(name, "source")
        source.mkdir()
        (source / "random").write_bytes(b"".join(noise(MIB, seed) for seed in range(SIZE)))
        (source / "zdles").write_bytes(b"\x18" * SIZE * MIB)
        page = (ROOT / "docs/python.md").read_bytes()
        (source / "text").write_bytes(page * (SIZE * MIB // len(page)))
        for index in range(1000):
            (source / f"small-{index}").write_bytes(noise(1000, index))
        yield from _time_rows(Path(name))
        yield from _memory_rows(Path(name))
    share = 100 * _measure("far", SIZE)
    yield "Simulated 10 MB/s, 100 ms round trip", f"{share:.1f}%", "", "", "93%", share >= 93
    share = 100 * _measure("noisy", 16)
    title = "Simulated 921600 baud, 1 error in 10,000 bytes, 200 ms round trip"
    yield title, f"{share:.1f}%", "", "", "80%", share >= 80
