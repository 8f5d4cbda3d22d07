"""Both roles against a build of the first release. `make test-released` builds it and runs this."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from bench.line import seconds_on_line
from harness import ROOT, ZRECV, ZSEND, noise, transfer

BUILD = ROOT / "build/released/build"
PAIRS = {"to": (ZSEND, [BUILD / "zrecv"]), "from": ([BUILD / "zsend"], ZRECV)}
FILES = {"empty": b"", "text": b"a line of text\r\n" * 900, "noise": noise(20_000)}


def fill(folder, files):
    folder.mkdir()
    for name, data in files.items():
        (folder / name).write_bytes(data)
    return folder


def held(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("over", ["pipes", "pty"])
@pytest.mark.parametrize("way", PAIRS)
def test_a_batch_arrives(way, over, tmp_path):
    files = {**FILES, "large": noise(5 << 20), **{f"small{n}": noise(n, n) for n in range(300)}}
    source, target = fill(tmp_path / "source", files), fill(tmp_path / "target", {})
    sender, receiver = PAIRS[way]
    assert transfer([*sender, *files], receiver, source, target, over).codes == (0, 0)
    assert held(target) == files


@pytest.mark.parametrize("way", PAIRS)
def test_a_batch_arrives_on_noisy_lines(way):
    def arrives(seed):
        with tempfile.TemporaryDirectory() as name:
            folders = fill(Path(name, "source"), FILES), fill(Path(name, "target"), {})
            sender, receiver = PAIRS[way]
            commands = [*sender, *FILES], receiver
            seconds = seconds_on_line(commands, folders, 0.02, 5e-4, seed, 120)
            return seconds is not None and held(folders[1]) == FILES

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(arrives, range(8)))
