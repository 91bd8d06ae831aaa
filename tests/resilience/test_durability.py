"""What is stored outlives crashes, bad uploads, full disks and damage to other files."""

import hashlib
import resource
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support.drills import checked, integers, mid_product, uploaded_bytes
from support.fleet import until

import sc3


def assert_serves(fleet, name, array):
    matrix = fleet.client.matrix(name)
    np.testing.assert_array_equal(matrix.download(), array, strict=True)
    checked(matrix, array)


def partial_files(fleet):
    return list(fleet.data_dir.rglob("*.partial"))


def test_an_acknowledged_put_and_delete_survive_a_kill(pair):
    floats = np.array([[-0.0, 5e-324, 1 / 3], [1e300, -1e-300, np.pi]])
    array = integers(300, 40)
    pair.client.put(floats, "floats")
    pair.client.put(integers(3, 3), "gone").delete()
    pair.client.put(array, "integers")
    pair.master.restart()
    assert [matrix.name for matrix in pair.client.matrices()] == ["floats", "integers"]
    assert pair.client.matrix("floats").download().tobytes() == floats.tobytes()
    assert_serves(pair, "integers", array)


def test_an_upload_that_the_client_abandons_leaves_the_old_matrix(pair):
    old = integers(50, 20)
    pair.client.put(old, "a")

    def give_up(done, total):
        if total / 2 < done < total:
            until(lambda: partial_files(pair))
            raise InterruptedError

    with pytest.raises(InterruptedError):
        pair.client.put(integers(2000, 500), "a", progress=give_up)
    until(lambda: not partial_files(pair))
    assert_serves(pair, "a", old)


def test_a_kill_during_an_upload_leaves_the_old_matrix(pair):
    old = integers(50, 20)
    pair.client.put(old, "a")

    def kill(done, total):
        if total / 2 < done < total:
            until(lambda: partial_files(pair))
            pair.master.kill()
            client.close()  # or it would wait for the master and try again

    with pair.connect() as client, pytest.raises(sc3.Error, match="closed"):
        client.put(integers(2000, 500), "a", progress=kill)
    assert partial_files(pair)
    pair.master.restart()
    assert not partial_files(pair)
    assert_serves(pair, "a", old)


def test_a_full_disk_leaves_the_old_matrix(pair):
    """A limit on the size of the master's files stands in for the disk."""
    old, new, pid = integers(50, 20), integers(2000, 500), pair.master.process.pid
    pair.client.put(old, "a")
    limits = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (new.nbytes // 2, limits[1]))
    try:
        with pytest.raises(sc3.StorageError, match="more disk"):
            pair.client.put(new, "a")
        assert not partial_files(pair)
        assert_serves(pair, "a", old)
    finally:
        resource.prlimit(pid, resource.RLIMIT_FSIZE, limits)
    pair.client.put(new, "a")
    assert_serves(pair, "a", new)


def test_a_damaged_file_is_named_and_the_others_serve(pair):
    arrays = {name: integers(100, 30) for name in ("header", "entries", "short", "sound")}
    for name, array in arrays.items():
        pair.client.put(array, name)
    pair.master.kill()
    files = {
        name: pair.data_dir / "matrices" / f"{hashlib.sha256(name.encode()).hexdigest()}.matrix"
        for name in ("header", "entries", "short")
    }
    for name, offset in (("header", 40), ("entries", -1)):
        data = bytearray(files[name].read_bytes())
        data[offset] ^= 1
        files[name].write_bytes(data)
    files["short"].write_bytes(files["short"].read_bytes()[:-8])
    pair.master.restart()
    for name, file in files.items():
        with pytest.raises(sc3.StorageError, match=file.name):
            pair.client.matrix(name) @ integers(30)
    assert_serves(pair, "sound", arrays["sound"])
    for name in files:
        pair.client.put(arrays[name], name)
        assert_serves(pair, name, arrays[name])


@pytest.mark.parametrize("change", ["replace", "delete"])
def test_a_running_product_keeps_its_version(trio, change):
    with mid_product(trio):
        [old] = trio.client.matrices()
        if change == "replace":
            trio.client.put(integers(*old.shape), old.name)
        else:
            old.delete()
    with pytest.raises(sc3.NotFoundError):
        old @ integers(8)


def test_products_and_downloads_never_mix_versions(pair):
    base, x = integers(256, 64), integers(64)
    done, seen = threading.Event(), set()

    def use(action, expected):
        while not done.is_set():
            try:
                value = action(pair.client.matrix("a"))
            except sc3.NotFoundError:
                continue
            [version] = [k for k in range(1, 4) if np.array_equal(value, k * expected)]
            seen.add(version)

    uses = [(lambda a: a @ x, base @ x), (lambda a: a.T @ base, base.T @ base)]
    with ThreadPoolExecutor(3) as pool:
        users = [pool.submit(use, *one) for one in [*uses, (sc3.Matrix.download, base)]]
        try:
            for step in range(30):
                version = step % 3 + 1
                matrix = pair.client.put(version * base, "a")
                until(lambda: version in seen or any(user.done() for user in users))  # noqa: B023
                if step % 4 == 0:
                    matrix.delete()
        finally:
            done.set()
    assert [user.result() for user in users] == [None] * 3


def uploads_after_a_restart(fleet):
    """Bytes by the reports and by the metrics, for a matrix and its transpose."""
    array = integers(300, 200)
    matrix = fleet.client.put(array)
    checked(matrix.T, array.T)
    assert uploaded_bytes(fleet) > 2 * array.size
    fleet.master.restart()
    fleet.wait_connected()
    reports = [checked(matrix, array), checked(matrix.T, array.T)]
    return [report.matrix_bytes_sent for report in reports], uploaded_bytes(fleet)


def test_a_restarted_master_uploads_nothing(pair):
    assert uploads_after_a_restart(pair) == ([0, 0], 0)


def test_a_restarted_master_knows_repair_packets_too(trio):
    # On a busy machine two of the three may be late at once, and uploading is then right.
    until(lambda: uploads_after_a_restart(trio) == ([0, 0], 0))


def test_the_sdk_rides_through_a_restart(trio):
    array = integers(40, 10)
    with ThreadPoolExecutor(1) as pool, mid_product(trio) as product:
        trio.master.kill()
        put = pool.submit(trio.client.put, array, "while it was down", timeout=120)
        assert not product.done()
        trio.master.restart()
    checked(put.result(), array)
    product_id = product.result().product_id
    until(lambda: product_id in {entry["product_id"] for entry in trio.master.events("product")})
