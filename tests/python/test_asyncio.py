import asyncio
import contextlib
import itertools

import pytest
import zmodem
from harness import contents, in_thread, noise, peer

DATA = noise(2_000_000)


@contextlib.asynccontextmanager
async def streams(end):
    reader, writer = await asyncio.open_connection(sock=end)
    try:
        yield reader, writer
    finally:
        writer.transport.abort()


def test_both_ends_run_on_one_loop_and_the_prompt_survives(line):
    async def main():
        async with streams(line[0]) as near, streams(line[1]) as far:

            async def send_then_prompt():
                await zmodem.send_async(*near, ("f", DATA))
                near[1].write(b"prompt\n")

            _, result = await asyncio.gather(send_then_prompt(), zmodem.receive_async(*far))
            rest = await far[0].readexactly(len(b"prompt\n") - len(result.leftover))
            return contents(result), result.leftover + rest

    assert asyncio.run(main()) == ({"f": DATA}, b"prompt\n")


def test_a_file_goes_to_rz_and_comes_back_from_sz(tmp_path):
    async def start(*command):
        pipe = asyncio.subprocess.PIPE
        return await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe, cwd=tmp_path)

    async def main():
        rz = await start(*peer("rz", "-q"))
        await zmodem.send_async(rz.stdout, rz.stdin, ("f", DATA))
        assert await rz.wait() == 0
        sz = await start(*peer("sz", "-q", "f"))
        result = await zmodem.receive_async(sz.stdout, sz.stdin)
        assert await sz.wait() == 0
        return result

    assert contents(asyncio.run(main())) == {"f": DATA}


@pytest.mark.parametrize("verb", ["send", "receive"])
def test_cancelling_the_task_cancels_the_peer(line, verb):
    file = ("f", itertools.repeat(DATA))

    async def main():
        moving = asyncio.Event()
        options = {"progress": lambda progress: progress.confirmed and moving.set()}
        async with streams(line[0]) as ours:
            if verb == "send":
                other = in_thread(zmodem.receive, line[1])
                task = asyncio.ensure_future(zmodem.send_async(*ours, file, **options))
            else:
                other = in_thread(zmodem.send, line[1], file)
                task = asyncio.ensure_future(zmodem.receive_async(*ours, **options))
            await moving.wait()
            task.cancel()
            with pytest.raises(asyncio.CancelledError):
                await task
            with pytest.raises(zmodem.PeerCancelledError):
                await asyncio.wrap_future(other)
            assert asyncio.all_tasks() == {asyncio.current_task()}

    asyncio.run(main())


def test_silence_and_a_closed_stream_are_different_errors(line):
    async def main():
        async with streams(line[0]) as ours:
            with pytest.raises(zmodem.NoAnswerError):
                await zmodem.receive_async(*ours, timeout=0.2)
            line[1].close()
            with pytest.raises(zmodem.ClosedError):
                await zmodem.receive_async(*ours)

    asyncio.run(main())


def test_an_async_observer_can_decide_and_can_run_a_transfer_back(line):
    async def main():
        async with streams(line[0]) as near, streams(line[1]) as far:
            back = []

            async def fetch(event):
                if isinstance(event, zmodem.TransferBack):
                    back.append(await zmodem.receive_async(*near))

            async def serve(event):
                if isinstance(event, zmodem.Command):
                    await zmodem.send_async(*far, ("log", DATA))
                    return 0
                if isinstance(event, zmodem.Offer) and event.name == "no":
                    return "skip"

            sender = zmodem.Sender([("no", b"x"), ("yes", b"x")], observer=fetch)
            sender.send_command(b"log")
            serving = zmodem.receive_async(*far, commands=True, observer=serve)
            _, served = await asyncio.gather(sender.run_async(*near), serving)
            return contents(back[0]), contents(served)

    assert asyncio.run(main()) == ({"log": DATA}, {"no": None, "yes": b"x"})


def test_an_async_observer_is_refused_by_a_blocking_call(line):
    async def observer(event):
        return None

    in_thread(zmodem.send, line[0], ("f", b""))
    with pytest.raises(TypeError, match="async"):
        zmodem.receive(line[1], observer=observer)
