"""fetch_async.py DIR COMMAND...: runs each command, such as `ssh host sz log`, at the same time."""

import asyncio
import shlex
import sys

import zmodem


async def fetch(command: str, directory: str) -> None:
    """Receives what one command sends."""
    pipe = asyncio.subprocess.PIPE
    child = await asyncio.create_subprocess_exec(*shlex.split(command), stdin=pipe, stdout=pipe)
    assert child.stdout and child.stdin
    result = await zmodem.receive_async(child.stdout, child.stdin, directory)
    await child.wait()
    for file in result.files:
        print(file.stored_as)


async def main(directory: str, *commands: str) -> None:
    """Runs them all."""
    await asyncio.gather(*(fetch(command, directory) for command in commands))


asyncio.run(main(*sys.argv[1:]))
