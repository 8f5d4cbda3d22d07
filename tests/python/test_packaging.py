"""Each way to install puts a working package into a clean environment, outside the checkout."""

import fcntl
import os
import shutil
import subprocess
import sys
import zipfile

import pytest
from harness import ROOT, noise, peer, transfer

pytestmark = pytest.mark.timeout(900)

# The dependencies are compiled once, for all of these and for `make python`.
TARGET = ROOT / os.environ.get("CARGO_TARGET_DIR", "target")
MATURIN = [sys.executable, "-m", "maturin"]


def run(*command, folder):
    environment = {**os.environ, "CARGO_TARGET_DIR": str(TARGET)}
    environment.pop("PYTHONPATH", None)
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(autouse=True)
def one_build_at_a_time():
    # maturin stages its output in the target directory, outside cargo's lock.
    with open(TARGET / "packaging.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def installs_and_transfers(requirement, tmp_path):
    environment, source, target = (tmp_path / name for name in ("env", "source", "target"))
    run(sys.executable, "-m", "venv", "--without-pip", environment, folder=tmp_path)
    python = environment / "bin/python"
    run(sys.executable, "-m", "pip", "--python", python, "install", requirement, folder=tmp_path)
    home = run(python, "-c", "import zmodem.testing; print(zmodem.__file__)", folder=tmp_path)
    assert home.startswith(str(environment))
    source.mkdir()
    target.mkdir()
    (source / "f").write_bytes(noise(50_000))
    done = transfer([str(environment / "bin/zmodem"), "send", "f"], peer("rz"), source, target)
    assert done.codes == (0, 0), done.errors
    assert (target / "f").read_bytes() == noise(50_000)


def test_the_wheel_is_abi3_and_typed_and_works(tmp_path):
    run(*MATURIN, "build", "--release", "--out", tmp_path, folder=ROOT)
    (wheel,) = tmp_path.glob("zmodem-*-cp39-abi3-*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {"zmodem/py.typed", "zmodem/_native.pyi"} <= set(archive.namelist())
    installs_and_transfers(wheel, tmp_path)


def test_the_sdist_works(tmp_path):
    run(*MATURIN, "sdist", "--out", tmp_path, folder=ROOT)
    (sdist,) = tmp_path.glob("zmodem-*.tar.gz")
    installs_and_transfers(sdist, tmp_path)


def test_a_git_url_works(tmp_path):
    # A repository of the files as they are now, so that work not yet committed is what is tested.
    repository = tmp_path / "repository"
    listing = run(
        "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", folder=ROOT
    )
    for name in listing.split("\0"):
        if (ROOT / name).is_file():
            (repository / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, repository / name)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--no-verify", "-m", "All"]):
        run(*git, *step, folder=repository)
    installs_and_transfers(f"git+{repository.as_uri()}", tmp_path)
