"""Tokens as text, and the master's lists when its disk fails or its files are damaged."""

import asyncio
import time
from types import SimpleNamespace

import pytest

import sc3
from sc3._rpc import tokens
from sc3._rpc.addresses import Tcp
from sc3.master._joining import advertised, members
from sc3.master._joining.authority import Authority
from sc3.master._joining.members import Members
from sc3.v1 import join_pb2 as pb

TOKEN = pb.Token(addresses=["edge:7703"], pin=bytes(range(32)), secret=bytes(range(32, 64)))


def test_a_token_that_is_cut_or_mistyped_is_refused_and_not_quoted():
    text = tokens.encode(TOKEN)
    assert tokens.decode(f" {text}\n") == TOKEN
    cut = [text[:length] for length in range(len(text))]
    mistyped = [
        text[:at] + "AB"[text[at] == "A"] + text[at + 1 :] for at in range(len(text) - 1)
    ]  # the last character has bits that carry nothing
    for wrong in [*cut, *mistyped, text + "é"]:
        with pytest.raises(sc3.InputError) as caught:
            tokens.decode(wrong)
        assert text[20:40] not in str(caught.value)


def test_with_a_failing_disk_nobody_is_let_in_and_a_revocation_still_cuts_off(tmp_path):
    folder, away = tmp_path / "joining", tmp_path / "away"
    folder.mkdir()

    async def story():
        lists = Members(folder / "members.state", lambda: None)
        await lists.enrol(await lists.invite("old", 600), "old key")
        secret = await lists.invite("new", 600)
        folder.rename(away)
        with pytest.raises(sc3.StorageError):
            await lists.enrol(secret, "new key")
        with pytest.raises(sc3.StorageError, match="revoke it again"):
            await lists.revoke("old")
        assert list(lists.names) == []
        away.rename(folder)
        await lists.revoke("old")

        restarted = Members(folder / "members.state", lambda: None)
        with pytest.raises(sc3.SecurityError, match="has been revoked"):
            restarted.name_of("old key")
        assert await restarted.enrol(secret, "new key") == "new"
        saved = (folder / "members.state").read_bytes()
        assert secret not in saved
        assert secret.hex().encode() not in saved

    asyncio.run(story())


def test_an_enrolment_can_be_repeated_only_while_the_token_lasts(tmp_path, monkeypatch):
    async def story():
        lists = Members(tmp_path / "members.state", lambda: None)
        secret = await lists.invite("pi", 600)
        assert [await lists.enrol(secret, "key") for _ in range(2)] == ["pi", "pi"]
        later = time.time() + 601
        monkeypatch.setattr(members, "time", SimpleNamespace(time=lambda: later))
        with pytest.raises(sc3.SecurityError, match="used already"):
            await lists.enrol(secret, "key")
        assert lists.name_of("key") == "pi"

    asyncio.run(story())


def test_the_number_of_names_is_limited(tmp_path, monkeypatch):
    async def story():
        lists = Members(tmp_path / "members.state", lambda: None)
        await lists.invite("expired", -1)
        await lists.enrol(await lists.invite("a", 600), "key")
        await lists.invite("b", 600)
        await lists.invite("b", 600)
        with pytest.raises(sc3.LimitError):
            await lists.invite("c", 600)

    monkeypatch.setattr(members, "MOST_NAMES", 2)
    asyncio.run(story())


def test_a_damaged_file_is_reported_and_left_alone(tmp_path):
    path = tmp_path / "authority.pem"
    assert Authority(path).pin == Authority(path).pin
    assert path.stat().st_mode & 0o077 == 0
    for damaged in path.read_bytes()[:-90], b"":
        path.write_bytes(damaged)
        for load in Authority, lambda path: Members(path, lambda: None):
            with pytest.raises(sc3.StorageError, match="restore it"):
                load(path)
        assert path.read_bytes() == damaged


@pytest.mark.parametrize(
    ("listening", "dialled", "expected"),
    [
        ("10.0.0.5", "edge", ["10.0.0.5"]),
        ("::", "edge", ["edge"]),
        ("0.0.0.0", "fd00::1", ["fd00::1"]),
        ("::", "localhost", ["192.168.1.2", "10.0.0.5"]),
        ("::", "no host", ["192.168.1.2", "10.0.0.5"]),
    ],
)
def test_the_addresses_in_a_token(monkeypatch, listening, dialled, expected):
    monkeypatch.setattr(advertised, "_own_hosts", lambda: ["127.0.0.1", "192.168.1.2", "10.0.0.5"])
    assert advertised.guess(Tcp(listening, 9), dialled) == [Tcp(host, 9) for host in expected]
