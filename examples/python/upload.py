"""upload.py PORT FILE: sends a file to a device with a shell on a serial console."""

import sys

import serial
import zmodem

with serial.Serial(sys.argv[1], 115200, timeout=5) as port:
    # A sender begins by typing `rz`, which starts the device's receiver.
    result = zmodem.send(port, sys.argv[2], progress=lambda p: print(p.confirmed, end="\r"))
    for file in result.files:
        print(file.name, file.outcome)
    # The port is still open. Console text that was read is in result.preamble and .leftover.
    port.write(b"sync\r")
