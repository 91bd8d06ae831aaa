"""A damaged file is named in an error, never served, and costs no other matrix."""

import collections
import hashlib
import os
import random
import shutil

import pytest
from support.storage import A, B, file_of, holds, put

from sc3._errors import StorageError
from sc3.master._storage import Store, header


def flip(offset, bit=0):
    def harm(path):
        with path.open("r+b") as file:
            file.seek(offset)
            byte = file.read(1)[0]
            file.seek(offset)
            file.write(bytes([byte ^ 1 << bit]))

    return harm


def resealed(page):
    """A header whose checksum is right, whatever its fields say."""
    return bytes(page[:4064]) + hashlib.sha256(page[:4064]).digest()


HARMS = {
    "magic": flip(0),
    "format": flip(8),
    "shape": flip(24),
    "version": flip(60),
    "name": flip(104),
    "padding": flip(2000),
    "checksum": flip(4095),
    "first entry": flip(4096),
    "last entry": flip(4096 + A.nbytes - 1, 7),
    "emptied": lambda path: os.truncate(path, 0),
    "half a header": lambda path: os.truncate(path, 2000),
    "short": lambda path: os.truncate(path, 4096 + A.nbytes - 1),
    "long": lambda path: os.truncate(path, 4096 + A.nbytes + 1),
    "zeroed": lambda path: path.write_bytes(bytes(4096 + A.nbytes)),
    "another's file": lambda path: shutil.copy(file_of(path.parents[1], "sound"), path),
}


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("when", ["stopped", "running"])
@pytest.mark.parametrize("cure", ["put", "delete"])
def test_damage_is_named_contained_and_curable(tmp_path, caplog, harm, when, cure):
    path = file_of(tmp_path, "hurt")
    store = Store(tmp_path)
    put(store, "hurt", A)
    sound = put(store, "sound", B)
    HARMS[harm](path)
    if when == "stopped":
        store.close()
        store = Store(tmp_path)
    with store:
        with pytest.raises(StorageError, match=path.name):
            store.open("hurt").verify()
        with pytest.raises(StorageError, match=path.name):
            store.entry("hurt")
        assert [record.fields["file"] for record in caplog.records] == [path]
        assert store.list() == [sound]
        assert holds(store.open("sound"), B)
        if cure == "put":
            put(store, "hurt", A)
            assert holds(store.open("hurt"), A)
        else:
            store.delete("hurt")
            assert not path.exists()
            assert store.total_bytes == B.nbytes


@pytest.mark.parametrize("make", [os.mkfifo, os.mkdir, lambda path: path.symlink_to("nowhere")])
def test_something_other_than_a_file_does_not_stop_the_start(tmp_path, make):
    path = file_of(tmp_path, "a")
    path.parent.mkdir()
    make(path)
    with Store(tmp_path) as store, pytest.raises(StorageError, match=path.name):
        store.open("a")


def test_a_file_removed_or_swapped_under_a_running_master_is_named(store, tmp_path):
    path = file_of(tmp_path, "a")
    put(store, "a", A)
    older = path.read_bytes()
    for harm, cause in (lambda: path.write_bytes(older), "changed"), (path.unlink, "removed"):
        put(store, "a", B)
        harm()
        with pytest.raises(StorageError, match=f"{path.name}.*{cause}"):
            store.open("a")
    store.delete("a")


@pytest.mark.parametrize("harm", ["first entry", "last entry", "short"])
def test_a_reader_never_gets_the_whole_of_a_damaged_matrix(store, tmp_path, harm):
    put(store, "a", A)
    stored, received = store.open("a"), []
    HARMS[harm](file_of(tmp_path, "a"))
    with pytest.raises(StorageError, match="damaged"):
        received.extend(stored.pieces(16))
    assert len(received) == 2


def test_damage_to_an_old_file_does_not_condemn_its_replacement(store, tmp_path):
    put(store, "a", A)
    old = store.open("a")
    HARMS["first entry"](file_of(tmp_path, "a"))
    put(store, "a", A)
    with pytest.raises(StorageError):
        old.verify()
    assert holds(store.open("a"), A)


def test_a_newer_format_is_refused_and_kept(store, tmp_path):
    put(store, "a", A)
    store.close()
    path = file_of(tmp_path, "a")
    newer = b"SC3MATRX" + (3).to_bytes(8, "little") + b"who knows"
    path.write_bytes(newer)
    with Store(tmp_path) as later, pytest.raises(StorageError, match=r"format 3 .*newer release"):
        later.entry("a")
    assert path.read_bytes() == newer


def mutated(rng, data, span):
    """One to three edits, each beginning within the first `span` bytes."""
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at, count = rng.randrange(span), rng.choice([1, 1, 2, 8])
        data[at : at + count] = rng.choice(
            [rng.randbytes(count)] * 3 + [bytes(count), b"\xff" * count, b"", rng.randbytes(9)]
        )
    return data


def test_fuzzed_files_give_the_right_matrix_or_a_storage_error(store, tmp_path):
    entry = put(store, "a", B, rtol=1e-9, fleet_size=3)
    store.close()
    rng, path, outcomes = random.Random(1), file_of(tmp_path, "a"), collections.Counter()
    original = path.read_bytes()
    for _ in range(1000):
        page, body = original[:4096], original[4096:]
        match rng.randrange(3):
            case 0:
                page = mutated(rng, page, 4096)
            case 1:
                page = resealed(mutated(rng, page, 110))
            case 2:
                body = mutated(rng, body, len(body))
        path.write_bytes(page + body)
        with Store(tmp_path) as reopened:
            try:
                stored = reopened.open("a")
                stored.verify()
            except StorageError:
                outcomes["refused"] += 1
            else:
                outcomes["served"] += 1
                assert holds(stored, B)
                assert (stored.entry.version, stored.entry.rtol) == (entry.version, 1e-9)
    assert outcomes["refused"] > 750
    assert outcomes["served"] > 0


def test_every_flipped_bit_of_a_header_is_caught(store):
    page = header.encode(put(store, "a", A))
    for bit in range(8 * len(page)):
        damaged = bytearray(page)
        damaged[bit // 8] ^= 1 << bit % 8
        with pytest.raises(StorageError):
            header.decode(bytes(damaged))


def test_damaged_state_is_logged_and_counts_as_empty(store, tmp_path, caplog):
    record = {"node": {"until": 12.5}}
    store.save_state("quarantine", record)
    rng, path = random.Random(2), tmp_path / "state/quarantine.state"
    original = path.read_bytes()
    cases = [mutated(rng, original, len(original)) for _ in range(500)]
    for body in b"[]", b"{", b"\xff", b"[" * 100_000:
        cases.append(b"SC3STATE 1 %s\n%s" % (hashlib.sha256(body).hexdigest().encode(), body))
    for data in [*cases, b"", original.replace(b"SC3STATE 1", b"SC3STATE 2")]:
        path.write_bytes(data)
        caplog.clear()
        expected = (record, 0) if data == original else ({}, 1)
        assert (store.load_state("quarantine"), len(caplog.records)) == expected
    assert "newer release" in str(caplog.records[0].fields["reason"])
