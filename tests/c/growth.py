"""Run by `make abi-growth`, since it builds the library again. `make test` does not collect it.

Some structs have not had to grow yet. This gives every one that may a field at its end, and runs
the program that was built against the frozen header on that library.
"""

import os
import re
import shutil

import pytest
from c.building import TARGET, run
from harness import ROOT

ABI = ROOT / "tests/c/abi"


@pytest.fixture(scope="module")
def grown(tmp_path_factory):
    """The folder of a libzmodem.so.1 whose structs are all longer."""
    copy = tmp_path_factory.mktemp("grown")
    for name in run("git", "ls-files", "Cargo.*", "zmodem-*", "tests/rust", cwd=ROOT).split():
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, copy / name)
    lengthened = set()
    for file in (copy / "zmodem-ffi/src").glob("*.rs"):
        code = file.read_text()
        for name in re.findall(r"impl Growable for (\w+)", code):
            body = rf"(pub struct {name} \{{.*?\n)\}}"
            code = re.sub(body, r"\1    later: [usize; 4],\n}", code, count=1, flags=re.DOTALL)
            lengthened.add(name.removeprefix("zmodem_"))
        file.write_text(code)
    assert {"options", "source", "sink", "link", "error", "token"} <= lengthened
    build = ["cargo", "rustc", "-q", "-p", "zmodem-ffi", "--crate-type", "cdylib"]
    run(*build, cwd=copy, env={**os.environ, "CARGO_TARGET_DIR": str(TARGET / "grown")})
    shutil.copy(TARGET / "grown/debug/libzmodem.so", copy / "libzmodem.so.1")
    return copy


@pytest.mark.parametrize("fence", ["page", "heap"])
def test_a_released_program_runs_on_a_library_whose_structs_have_all_grown(grown, fence, tmp_path):
    flags = ["-g", "-fsanitize=address,undefined", f"-I{ABI}", f"-Wl,-rpath,{grown}"]
    run("cc", *flags, ABI / "structs.c", grown / "libzmodem.so.1", "-o", tmp_path / "structs")
    run(tmp_path / "structs", fence, cwd=tmp_path)
