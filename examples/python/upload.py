"""upload.py PORT FILE PATH: puts a file on a board with a shell on its serial console."""

import sys

import zmodem

port, file, path = sys.argv[1:]
with zmodem.Shell(zmodem.Port(port, baud=115200)) as shell:
    # With rz if the board has it, else as text. Any failure raises, and leaves the old file.
    copy = shell.put(file, path, progress=lambda p: print(p.confirmed, end="\r"))
    print(f"{copy.size} bytes with {copy.method}, verified: {copy.verified}")
    print(shell.run("uname -r").output, end="")
