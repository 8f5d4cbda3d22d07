"""demo.py ZSEND FILE: the C program sends a file to Python over a pseudo-terminal."""

import os
import pty
import subprocess
import sys
import tempfile
import tty
from pathlib import Path

import zmodem
from tqdm import tqdm

zsend, original = sys.argv[1], Path(sys.argv[2])
ours, theirs = pty.openpty()
tty.setraw(theirs)

with (
    subprocess.Popen([zsend, original], stdin=theirs, stdout=theirs, stderr=subprocess.DEVNULL),
    tempfile.TemporaryDirectory() as directory,
):
    os.close(theirs)
    with tqdm(desc=original.name, total=original.stat().st_size, unit="B", unit_scale=True) as bar:
        result = zmodem.receive(ours, directory, progress=lambda p: bar.update(p.confirmed - bar.n))
    (file,) = result.files
    if not file.stored_as or file.stored_as.read_bytes() != original.read_bytes():
        sys.exit("The copy differs from the original.")

print(f"{file.bytes} bytes went from C to Python over a pseudo-terminal, and are identical.")
