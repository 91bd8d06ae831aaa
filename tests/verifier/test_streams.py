"""The master's standing calls to a verifier: no answer meets the wrong question, and none of them
keeps a verifier from stopping."""

import asyncio
import contextlib
import os

import grpc
import numpy as np
import pytest
from support.fleet import Service, until

from sc3._rpc import arrays
from sc3._rpc.security import Role, Security
from sc3.master._fleet.check_streams import CheckStreams
from sc3.master._fleet.verifier import Verifier
from sc3.v1 import verifier_pb2 as pb
from sc3.v1.verifier_pb2_grpc import VerifierServiceStub

PATIENCE = 60
Code = grpc.StatusCode


@pytest.fixture
def verifier(tmp_path):
    service = Service("verifier", tmp_path / "log")
    try:
        yield service.start().wait_ready()
    finally:
        service.kill()


def question(packet):
    """The right value for one packet, whose id comes back in the answer."""
    tags, x = np.arange(16, dtype=np.uint64)[:, None], np.array([3], np.uint64)
    return pb.CheckRequest(
        tags={"array": arrays.pack(tags)},
        x={"array": arrays.pack(x)},
        sets=[{"packets": [packet], "values": [3 * packet]}],
    )


async def ask(streams, packet, timeout=PATIENCE):
    [verdict] = (await streams.ask(question(packet), timeout)).verdicts
    return list(verdict.verified)


class Recording:
    """A real stub that keeps the calls that it opens."""

    def __init__(self, channel):
        self.stub, self.calls = VerifierServiceStub(channel), []

    def StreamCheck(self):
        self.calls.append(self.stub.StreamCheck())
        return self.calls[-1]


@contextlib.asynccontextmanager
async def connected(verifier):
    async with Security().aio_channel(verifier.address, Role.VERIFIER) as channel:
        stub = Recording(channel)
        yield CheckStreams(stub), stub.calls


def test_questions_share_a_stream_only_one_after_another(verifier):
    async def scenario():
        async with connected(verifier) as (streams, calls):
            assert [await ask(streams, p) for p in range(3)] == [[0], [1], [2]]
            assert len(calls) == 1
            for _ in range(2):
                answers = await asyncio.gather(*(ask(streams, p) for p in range(5)))
                assert answers == [[p] for p in range(5)]
            assert len(calls) == 5

    asyncio.run(scenario())


@pytest.mark.parametrize("used", [False, True], ids=["new", "used"])
@pytest.mark.parametrize("ending", ["timeout", "cancellation"])
def test_a_late_answer_never_meets_the_next_question(verifier, ending, used):
    async def scenario():
        async with connected(verifier) as (streams, calls):
            if used:
                await ask(streams, 0)
            verifier.freeze()
            await asyncio.to_thread(os.waitid, os.P_PID, verifier.process.pid, os.WSTOPPED)
            if ending == "timeout":
                with pytest.raises(grpc.aio.AioRpcError) as failure:
                    await ask(streams, 1, timeout=0.2)
                assert failure.value.code() == Code.DEADLINE_EXCEEDED
            else:
                asking = asyncio.create_task(ask(streams, 1))
                await asyncio.sleep(0.2)
                asking.cancel()
                await asyncio.wait([asking])
                assert asking.cancelled()
            abandoned = calls[-1]
            verifier.thaw()
            assert await ask(streams, 2) == [2]
            assert abandoned.cancelled()
            assert calls[-1] is not abandoned

    asyncio.run(scenario())


def test_a_refusal_keeps_its_status_and_a_lost_verifier_is_unavailable(verifier):
    async def scenario():
        async with connected(verifier) as (streams, _):
            absent = question(1)
            absent.tags.CopyFrom(pb.KeyedArray(key=b"absent"))
            with pytest.raises(grpc.aio.AioRpcError) as failure:
                await streams.ask(absent, PATIENCE)
            assert failure.value.code() == Code.NOT_FOUND
            assert await ask(streams, 2) == [2]
            verifier.kill()  # the loop has had no turn, so the idle stream still looks alive
            with pytest.raises(grpc.aio.AioRpcError):
                await ask(streams, 3)
            with pytest.raises(grpc.aio.AioRpcError) as failure:
                await ask(streams, 4)
            assert failure.value.code() == Code.UNAVAILABLE

    asyncio.run(scenario())


def test_idle_streams_do_not_hold_up_sigterm(verifier):
    async def scenario():
        async with connected(verifier) as (streams, calls):
            await asyncio.gather(*(ask(streams, p) for p in range(3)))
            verifier.process.terminate()
            assert await asyncio.to_thread(verifier.process.wait, PATIENCE) == 0
            return [await call.code() for call in calls]

    codes = asyncio.run(scenario())
    assert [event["drained"] for event in verifier.events("stopped")] == [True]
    assert codes == [Code.OK] * 3  # it ended them itself, and not by running out of time
    assert not verifier.complaints()


def test_sigterm_lets_a_check_under_way_answer(verifier):
    """Recovery from a set that is all wrong takes long enough for the signal to meet it."""
    packets = list(range(20_000))
    request = question(0)
    request.tags.array.CopyFrom(arrays.pack(np.zeros((len(packets), 1), np.uint64)))
    request.sets[0].CopyFrom(pb.PacketSet(packets=packets, values=[1] * len(packets)))
    request.x.key = b"x"

    async def scenario():
        async with connected(verifier) as (streams, _):
            asking = asyncio.create_task(streams.ask(request, PATIENCE))
            await asyncio.to_thread(until, lambda: verifier.metric("sc3_verifier_cache_bytes"))
            verifier.process.terminate()
            assert list((await asking).verdicts[0].corrupt) == packets
            assert await asyncio.to_thread(verifier.process.wait, PATIENCE) == 0

    asyncio.run(scenario())
    assert [event["drained"] for event in verifier.events("stopped")] == [True]


def test_the_master_ends_its_streams_to_a_verifier_that_it_has_dropped(verifier):
    async def scenario():
        peer, ready = Verifier("v", verifier.address), asyncio.Event()
        keeping = asyncio.create_task(peer.keep_connected(Security(), ready.set))
        await asyncio.wait_for(ready.wait(), PATIENCE)
        await ask(peer._streams, 1)
        [call] = peer._streams._idle
        peer.retire()
        await asyncio.wait_for(keeping, PATIENCE)
        assert call.done()

    asyncio.run(scenario())
