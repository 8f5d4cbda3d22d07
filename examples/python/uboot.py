"""uboot.py PORT IMAGE ADDRESS: loads an image into a board that is at U-Boot's prompt."""

import sys
import zlib
from pathlib import Path

import serial
import zmodem

url, path, address = sys.argv[1:]
image = Path(path).read_bytes()

with serial.serial_for_url(url, 115200, timeout=30) as port:
    port.write(f"loady {address}\r".encode())
    # The sender passes over U-Boot's echo and banner, and starts at its request.
    seen = zmodem.send(port, ("image", image), protocol="ymodem").leftover
    while b"=> " not in seen:
        seen += port.read(1) or sys.exit("U-Boot's prompt did not come back")
    # YMODEM checks only its blocks, so have the board check the whole.
    port.write(f"crc32 {address} {len(image):x}\r".encode())
    port.read_until(b"==> ")
    if port.read(8) != b"%08x" % zlib.crc32(image):
        sys.exit("the board's copy differs")
print(f"{len(image)} bytes at {address}, verified")
