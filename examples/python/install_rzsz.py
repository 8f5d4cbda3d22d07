"""install_rzsz.py PORT PROGRAM FOLDER: gives a board sz and rz, through its serial console."""

import shlex
import sys

import zmodem

port, program, folder = sys.argv[1:]
with zmodem.Shell(zmodem.Port(port, baud=115200)) as shell:
    # This copy goes as text. If FOLDER is on the board's PATH, the later ones use ZMODEM.
    shell.put(program, f"{folder}/sz", mode=0o755)
    done = shell.run(f"(cd {shlex.quote(folder)} && ln -sf sz rz && ./rz --version)")
    print(done.output, end="")
    sys.exit(done.status)
