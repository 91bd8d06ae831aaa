"""The data folder in ordinary use."""

import gc
import os
import random
import stat
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from support.storage import A, B, begin, file_of, files_in, holds, put

from sc3._errors import InputError, LimitError, NotFoundError, StorageError
from sc3._rpc.arrays import DTYPES
from sc3.master._storage import Store
from sc3.master._storage import store as store_module


@pytest.mark.parametrize("dtype", DTYPES.values(), ids=str)
def test_every_type_and_shape_comes_back_bit_for_bit_after_a_restart(tmp_path, dtype):
    rng, arrays = np.random.default_rng(1), {}
    for rows, columns in (0, 0), (0, 3), (3, 0), (1, 1), (7, 5), (64, 64):
        data = rng.integers(2 if dtype.kind == "b" else 256, size=rows * columns * dtype.itemsize)
        arrays[f"{rows}x{columns}"] = data.astype("u1").view(dtype).reshape(rows, columns)
    with Store(tmp_path) as store:
        entries = [put(store, name, array, fleet_size=9) for name, array in arrays.items()]
    with Store(tmp_path) as store:
        assert store.list() == sorted(entries, key=lambda entry: entry.name)
        assert store.total_bytes == sum(array.nbytes for array in arrays.values())
        for name, array in arrays.items():
            stored = store.open(name)
            assert holds(stored, array)
            assert stored.array.flags.aligned
            assert not stored.array.flags.writeable


def test_pieces_of_any_size_go_in_and_come_out(store):
    data = A.tobytes()
    for size in 1, 7, 24, 48, 49:
        pieces = [data[start : start + size] for start in range(0, len(data), size)]
        upload = begin(store, "a", A)
        for piece in [b"", *pieces, b""]:
            upload.write(piece)
        upload.commit()
        assert list(store.open("a").pieces(size)) == pieces


def test_the_version_covers_the_contents_and_not_the_name(store):
    version = put(store, "a", A).version
    assert put(store, "b", A, fleet_size=5).version == version
    others = [
        put(store, "a", A + 1),
        put(store, "a", A.view("<u4")),
        put(store, "a", A.reshape(4, 3)),
        put(store, "a", A, rtol=0.0),
        put(store, "a", A, rtol=1e-3),
        put(store, "a", A, modulus=2**63 - 1),
    ]
    assert len({version, *(entry.version for entry in others)}) == 1 + len(others)


def test_any_text_is_a_name_and_stays_in_the_folder(tmp_path):
    names = ["a", "A", "../../b", str(tmp_path / "c"), ".", "..", " ", "a\\b", "lock", "%s {0}"]
    names += ["é", "e\u0301", "重み 🧮", "x" * 512, "é" * 256]
    folder = tmp_path / "deep" / "data"
    with Store(folder) as store:
        for index, name in enumerate(names):
            put(store, name, A + index)
    with Store(folder) as store:
        assert [entry.name for entry in store.list()] == sorted(names)
        assert all(holds(store.open(name), A + index) for index, name in enumerate(names))
    assert files_in(tmp_path) == {folder / "lock", *(file_of(folder, name) for name in names)}


@pytest.mark.parametrize(
    "name", ["", "a\0", "a\n", "\x1b[2J", "\x7f", "\x85", "\udc80", "x" * 513, "é" * 257], ids=ascii
)
def test_a_bad_name_is_refused_everywhere(store, name):
    for action in store.entry, store.open, store.delete, lambda name: begin(store, name, A):
        with pytest.raises(InputError, match="name"):
            action(name)


@pytest.mark.parametrize(
    "change",
    [
        {"dtype": "m8"},
        {"dtype": "O"},
        {"shape": (3,)},
        {"shape": (1, 1, 1)},
        {"shape": (-1, -1)},
        {"shape": (0, 2**63)},
        {"shape": np.array([2**32, 2**32])},
        {"rtol": float("nan")},
        {"modulus": 2**64},
        {"fleet_size": -1},
    ],
    ids=str,
)
def test_what_a_file_cannot_hold_is_refused_at_the_start(store, tmp_path, change):
    sound = {"dtype": "f4", "shape": (1, 1), "rtol": None, "modulus": None, "fleet_size": 0}
    with pytest.raises((InputError, LimitError)):
        store.begin("a", **sound | change)
    assert files_in(tmp_path) == set()


def test_a_missing_matrix_says_how_to_list_them(store):
    for action in store.entry, store.open, store.delete:
        with pytest.raises(NotFoundError, match=r"'absent'.*sc3 list"):
            action("absent")


def test_an_upload_is_invisible_until_it_commits(store):
    put(store, "a", A)
    upload = begin(store, "a", B)
    upload.write(B.tobytes())
    sealed = upload.seal()
    assert holds(sealed, B)
    assert holds(store.open("a"), A)
    upload.commit()
    upload.abort()
    assert store.list() == [sealed.entry]
    assert holds(sealed, B)
    assert holds(store.open("a"), B)


@pytest.mark.parametrize("ending", ["abort", "drop", "too little", "too much"])
def test_an_unfinished_upload_leaves_no_trace(tmp_path, ending):
    with Store(tmp_path, max_bytes=B.nbytes) as store:
        put(store, "a", A)
        upload = begin(store, "a", B)
        upload.write(B.tobytes()[:-1])
        if ending == "abort":
            upload.abort()
            upload.abort()
            with pytest.raises(StorageError, match="has ended"):
                upload.commit()
        elif ending == "drop":
            del upload
        else:
            with pytest.raises(InputError, match=r"lacks 1 bytes|more data"):
                upload.commit() if ending == "too little" else upload.write(b"ab")
        assert files_in(tmp_path) == {file_of(tmp_path, "a")}
        assert holds(store.open("a"), A)
        put(store, "a", B)  # needs the room that the upload had reserved


def test_an_open_matrix_outlives_replace_delete_and_close(store, tmp_path):
    put(store, "a", A)
    first, bare = store.open("a"), store.open("a").array
    put(store, "a", B)
    second = store.open("a")
    store.delete("a")
    store.close()
    gc.collect()
    assert (store.list(), store.total_bytes, files_in(tmp_path)) == ([], 0, set())
    assert holds(first, A)
    assert holds(second, B)
    assert np.array_equal(bare, A)


def test_delete_with_a_version_spares_a_replacement(store):
    old, new = put(store, "a", A), put(store, "a", B)
    with pytest.raises(NotFoundError, match="replaced"):
        store.delete("a", old.version)
    store.delete("a", new.version)
    assert store.list() == []


def test_threads_never_see_a_mix_of_versions(store, tmp_path):
    def work(seed):
        rng, seen = random.Random(seed), 0
        for _ in range(100):
            size = rng.randrange(1, 50)
            put(store, "a", np.full((size, size), size))
            try:
                stored = store.open("a")
                size, seen = stored.entry.shape[0], seen + 1
                if rng.random() < 0.2:
                    store.delete("a")
                assert holds(stored, np.full((size, size), size))
            except NotFoundError:
                continue
        return seen

    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(work, range(4))) > 0
    assert len(files_in(tmp_path)) == len(store.list())


def test_the_limit_counts_uploads_and_lets_a_full_store_replace(tmp_path):
    with Store(tmp_path, max_bytes=2 * A.nbytes) as store:
        put(store, "a", A)
        with begin(store, "b", A):
            for name in "b", "c":
                with pytest.raises(LimitError, match=r"48 more bytes.*--max-stored"):
                    begin(store, name, A)
        put(store, "b", A)
        put(store, "a", A + 1)
        with pytest.raises(LimitError, match="32 more bytes"):
            begin(store, "a", B)
        store.delete("b")
        put(store, "a", B)
    with Store(tmp_path, max_bytes=1) as store:  # a lowered limit loses nothing
        assert holds(store.open("a"), B)
        put(store, "a", A)


def test_the_number_of_matrices_is_limited(store, monkeypatch):
    monkeypatch.setattr(store_module, "MAX_MATRICES", 2)
    for name in "aba":
        put(store, name, A)
    with pytest.raises(LimitError, match="limit of 2 matrices"):
        begin(store, "c", A[:0])


def test_one_master_at_a_time(store, tmp_path):
    upload = begin(store, "a", A[:0])
    with pytest.raises(StorageError, match="another master is using"):
        Store(tmp_path)
    upload.commit()  # the refused master did not clear it away
    late = begin(store, "b", A[:0])
    store.close()
    for action in late.commit, lambda: store.delete("a"), lambda: store.save_state("k", {}):
        with pytest.raises(StorageError, match="closed"):
            action()
    with Store(tmp_path) as successor:
        assert [entry.name for entry in successor.list()] == ["a"]


def test_an_unusable_folder_is_a_clear_error(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(StorageError, match=r"cannot use the data folder .*file: Not a directory"):
        Store(tmp_path / "file")


def test_other_files_are_left_alone(tmp_path):
    (tmp_path / "matrices").mkdir()
    others = {tmp_path / name for name in ("notes", "matrices/my.partial", "matrices/my.matrix")}
    for path in others:
        path.touch()
    with Store(tmp_path) as store:
        assert (store.list(), files_in(tmp_path)) == ([], others)


def test_everything_is_private_to_its_owner(tmp_path):
    mask = os.umask(0)
    try:
        with Store(tmp_path / "data") as store:
            put(store, "a", A)
            store.save_state("k", {})
    finally:
        os.umask(mask)
    modes = sorted(stat.S_IMODE(path.stat().st_mode) for path in tmp_path.rglob("*"))
    assert modes == [0o600] * 3 + [0o700] * 3


def test_scratch_is_zeroed_writable_and_nameless(store, tmp_path):
    for shape in (300, 7), (0, 7):
        scratch = store.scratch(shape, np.int16)
        scratch += 3
        assert scratch.dtype == np.int16
        assert np.array_equal(scratch, np.full(shape, 3))
        assert files_in(tmp_path) == set()


def test_state_survives_a_restart(tmp_path):
    record = {"node/é\n": {"until": 1.5, "strikes": 2**70, "why": [None, True]}}
    with Store(tmp_path) as store:
        assert store.load_state("quarantine") == {}
        store.save_state("quarantine", {"old": 1})
        store.save_state("quarantine", record)
        with pytest.raises(InputError):
            store.save_state("../escape", record)
    with Store(tmp_path) as store:
        assert store.load_state("quarantine") == record


def test_nothing_keeps_a_file_open(store):
    gc.collect()
    before = psutil.Process().num_fds()
    finished = begin(store, "a", A[:0])
    finished.commit()
    store.open("a").verify()
    store.scratch((2, 2), "f8")
    begin(store, "b", A).abort()
    assert psutil.Process().num_fds() <= before


def test_verifying_takes_bounded_memory(store):
    put(store, "big", np.ones((2048, 1024)))
    tracemalloc.start()
    try:
        store.open("big").verify()
        assert tracemalloc.get_traced_memory()[1] < 4 << 20
    finally:
        tracemalloc.stop()
