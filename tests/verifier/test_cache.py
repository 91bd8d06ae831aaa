import asyncio

import numpy as np
import pytest

from sc3._errors import LimitError
from sc3.verifier import _cache
from sc3.verifier import _memory as memory
from sc3.verifier._cache import ArrayCache, Lease
from sc3.verifier._lru import Lru

MB = 1 << 20


def test_the_least_recently_used_goes_first():
    lru = Lru(10 * MB, keep=1)
    for key in "abc":
        lru.put(key, key.upper(), 3 * MB)
    lru.get("a")
    lru.put("d", "D", 3 * MB)
    assert [lru.get(key) for key in "abcd"] == ["A", None, "C", "D"]
    lru.put("d", "smaller", MB)
    assert lru.nbytes == 7 * MB


def test_the_newest_few_stay_however_large():
    lru = Lru(MB, keep=2)
    for key in "abc":
        lru.put(key, key.upper(), 50 * MB)
    assert [lru.get(key) for key in "abc"] == [None, "B", "C"]


def test_empty_entries_are_bounded_too():
    lru = Lru(MB, keep=1)
    for key in range(5000):
        lru.put(key, "kept", 0)
    assert 0 < sum(lru.get(key) is not None for key in range(5000)) <= 1024


def with_room(nbytes):
    return ArrayCache(memory.PROCESS_BYTES + memory.CHECK_BYTES + nbytes)


async def upload(cache, key, megabytes, dimensions=2, meanwhile=lambda: None):
    """The array takes no real memory."""
    shape, lease = (megabytes * MB // 8, 1)[:dimensions], Lease(cache)
    entry = await cache.start_upload(key, shape, megabytes * MB, lease)
    entry.array = np.broadcast_to(np.uint64(0), shape)
    meanwhile()
    cache.finish_upload(entry)
    lease.release()


def cached(cache, *keys):
    """Those of these tables that are there."""
    lease = Lease(cache)
    found = [key for key in keys if cache.find(key, 2, lease)]
    lease.release()
    return found


async def waits(task):
    for _ in range(10):
        await asyncio.sleep(0)
    return not task.done()


def test_a_stream_of_products_leaves_an_idle_matrix_cached():
    cache, x = with_room(1000 * MB), np.zeros(MB // 8, np.uint64)
    asyncio.run(upload(cache, b"tags", 1))
    for product in range(1000):
        lease = Lease(cache)
        cache.intern(b"x%d" % product, x, lease)
        lease.release()
    assert cached(cache, b"tags")
    assert cache.find(b"x0", 1, lease) is None
    assert cache.find(b"x999", 1, lease).array is x
    assert cache.used < 18 * MB


def test_plenty_of_memory_keeps_a_modest_cache_and_one_large_table():
    cache, keys = with_room(100_000 * MB), [b"a", b"b", b"c", b"large", b"larger"]
    for key, megabytes in zip(keys, [100, 100, 100, 500, 600], strict=True):
        asyncio.run(upload(cache, key, megabytes))
    assert cached(cache, *keys) == [b"b", b"c", b"larger"]
    assert cache.nbytes() == 800 * MB


def test_an_array_that_a_check_reads_is_counted_until_the_check_ends():
    async def story():
        cache = with_room(100 * MB)
        await upload(cache, b"old", 60)
        check = Lease(cache)
        entry = cache.find(b"old", 2, check)
        check.retain()  # as its thread does
        check.release()
        cache.evict({b"old"})
        arriving = asyncio.create_task(upload(cache, b"new", 60))
        assert await waits(arriving)
        assert entry.array.nbytes == 60 * MB
        check.release()
        await arriving
        assert entry.array.size == 0
        assert cached(cache, b"old", b"new") == [b"new"]

    asyncio.run(story())


def test_a_table_that_a_check_missed_stays_until_that_check_has_run(monkeypatch):
    async def story():
        cache = with_room(100 * MB)
        assert not cached(cache, b"first")
        await upload(cache, b"first", 60)
        arriving = asyncio.create_task(upload(cache, b"second", 60))
        assert await waits(arriving)
        check = Lease(cache)
        assert cache.find(b"first", 2, check)
        cache.start_check(MB, check)
        check.release()
        await arriving
        assert cached(cache, b"first", b"second") == [b"second"]

    monkeypatch.setattr(_cache, "_AWAITED_TABLE_S", 1e6)
    asyncio.run(story())


def test_an_awaited_table_that_is_sent_again_does_not_wait_for_itself(monkeypatch):
    monkeypatch.setattr(_cache, "_AWAITED_TABLE_S", 1e6)
    cache = with_room(100 * MB)
    assert not cached(cache, b"a")
    for _ in range(2):
        asyncio.run(upload(cache, b"a", 60))
    assert cache.find(b"a", 2, Lease(cache)).awaited_until


def test_an_array_that_is_evicted_while_it_arrives_is_not_kept():
    cache = with_room(100 * MB)
    asyncio.run(upload(cache, b"a", 60, meanwhile=lambda: cache.evict({b"a"})))
    assert (cached(cache, b"a"), cache.used) == ([], 0)


def test_a_check_is_told_whether_it_can_ever_fit():
    cache = with_room(100 * MB)
    running = Lease(cache)
    cache.start_check(100 * MB, running)
    with pytest.raises(LimitError, match="other requests"):
        cache.start_check(50 * MB, Lease(cache))
    with pytest.raises(LimitError, match="--memory 340M"):
        cache.start_check(200 * MB, Lease(cache))
    running.release()
    assert cache.used == 0
