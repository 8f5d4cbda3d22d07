"""Two more independent implementations: the zmodem2 crate and the npm package zmodem.js."""

import pytest
from harness import ROOT, ZMODEM, ZRECV, ZSEND, noise, peer, transfer

FILES = {
    "empty": b"",
    "one": b"1",
    "block": noise(1024),
    "every-value": bytes(range(256)) * 9,
    "zdles": b"\x18" * 3000,
    "large": noise(300_000),
}
ZMODEM2 = str(ROOT / "target/debug/zmodem2-peer")
ZMODEM_JS = str(ROOT / "tests/interop/js/peer.js")


def exchange(tmp_path, sender, receiver, files=FILES):
    source, target = tmp_path / "source", tmp_path / "target"
    source.mkdir()
    target.mkdir()
    for name, data in files.items():
        (source / name).write_bytes(data)
    run = transfer([*sender, *files], receiver, source, target)
    assert run.codes == (0, 0), run.errors
    return {path.name: path.read_bytes() for path in target.iterdir()}


@pytest.mark.parametrize("mode", ["receive", "receive-streaming"])
@pytest.mark.parametrize("ours", [ZSEND, [*ZMODEM, "send"]], ids=["c", "python"])
def test_zmodem2_receives_from_us(tmp_path, ours, mode):
    assert exchange(tmp_path, ours, peer(ZMODEM2, mode)) == FILES


@pytest.mark.parametrize("ours", [ZRECV, [*ZMODEM, "receive"]], ids=["c", "python"])
def test_we_receive_from_zmodem2(tmp_path, ours):
    assert exchange(tmp_path, peer(ZMODEM2, "send"), ours) == FILES


@pytest.mark.parametrize(
    "ours",
    [ZSEND, [*ZMODEM, "send"], [*ZMODEM, "send", "--no-adaptive"]],
    ids=["c", "python", "plain"],
)
def test_zmodem_js_receives_from_us(tmp_path, ours):
    files = {"skipped": b"unwanted", **FILES}
    assert exchange(tmp_path, ours, peer("node", ZMODEM_JS, "receive"), files) == FILES


@pytest.mark.parametrize("ours", [ZRECV, [*ZMODEM, "receive"]], ids=["c", "python"])
def test_we_receive_from_zmodem_js(tmp_path, ours):
    assert exchange(tmp_path, peer("node", ZMODEM_JS, "send"), ours) == FILES
