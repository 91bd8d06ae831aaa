"""Who is invited, who has enrolled, and which keys are barred. A key works only while it is listed
as a member's, so losing the file shuts workers out and lets nobody in."""

import asyncio
import hashlib
import re
import secrets
import time
from collections.abc import Callable, Collection
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from sc3._errors import InputError, LimitError, NotFoundError, SecurityError, StorageError
from sc3.master._storage import state

MOST_NAMES = 1024
"""Members and unexpired invitations together."""

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,62}")
_SECRET_BYTES = 32
_ASK_AGAIN = "ask for a new one with `sc3 invite`"


@dataclass(frozen=True, slots=True)
class _Invitation:
    secret_hash: str
    expiry: float


@dataclass(frozen=True, slots=True)
class _Member(_Invitation):
    key: str
    """The fingerprint of the key on which the invitation was spent."""


@dataclass(frozen=True, slots=True)
class _Lists:
    invited: dict[str, _Invitation] = field(default_factory=dict)
    members: dict[str, _Member] = field(default_factory=dict)
    revoked: dict[str, str] = field(default_factory=dict)
    """From a key's fingerprint to the name that it had."""

    @classmethod
    def read(cls, saved: dict[str, Any]) -> Self:
        return cls(
            {name: _Invitation(**entry) for name, entry in saved.get("invited", {}).items()},
            {name: _Member(**entry) for name, entry in saved.get("members", {}).items()},
            saved.get("revoked", {}),
        )


class Members:
    """A change that lets somebody in is on disk before it takes effect. A revocation takes effect
    first, so that a full disk cannot delay it."""

    def __init__(self, path: Path, on_change: Callable[[], None]) -> None:
        self._path = path
        self._on_change = on_change
        self._lock = asyncio.Lock()
        self._unsaved: set[str] = set()  # revoked names, for which `revoke` may be repeated
        try:
            self._lists = _Lists.read(state.load(path))
        except StorageError as error:
            raise StorageError(
                f"{path} is unusable: {error}; restore it, or remove it and invite every joined "
                "worker again"
            ) from None

    @property
    def names(self) -> Collection[str]:
        return self._lists.members.keys()

    def name_of(self, key: str) -> str:
        for name, member in self._lists.members.items():
            if member.key == key:
                return name
        self._check_not_revoked(key)
        raise SecurityError("this key is not that of any joined worker")

    def check_secret(self, secret: bytes) -> str:
        """The name that a token was made for, if it is unexpired or a member used it."""
        digest = _hash(secret)  # so the time that a comparison takes says nothing of a secret
        for name, member in self._lists.members.items():
            if member.secret_hash == digest:
                return name
        for name, invitation in self._lists.invited.items():
            if invitation.secret_hash == digest:
                if time.time() >= invitation.expiry:
                    raise SecurityError(f"the token has expired; {_ASK_AGAIN}")
                return name
        raise SecurityError(f"the token has expired, or was replaced or revoked; {_ASK_AGAIN}")

    async def invite(self, name: str, seconds: float) -> bytes:
        """Returns the secret, of which only a hash is kept."""
        _check_name(name)
        secret = secrets.token_bytes(_SECRET_BYTES)
        async with self._lock:
            lists, now = self._lists, time.time()
            if name in lists.members:
                raise InputError(
                    f"a worker named {name} has joined already; choose another name, or run "
                    f"`sc3 revoke {name}` first"
                )
            invited = {other: i for other, i in lists.invited.items() if i.expiry > now}
            invited[name] = _Invitation(_hash(secret), now + seconds)
            if len(invited) + len(lists.members) > MOST_NAMES:
                raise LimitError(
                    f"the master has its limit of {MOST_NAMES:,} joined and invited workers; "
                    "revoke one"
                )
            await self._commit(replace(lists, invited=invited))
        return secret

    async def enrol(self, secret: bytes, key: str) -> str:
        """Spend a token on a key, and return the name. A worker whose answer was lost may repeat
        this with the same key, until the token expires."""
        async with self._lock:
            lists, name = self._lists, self.check_secret(secret)
            if name in lists.members:
                member = lists.members[name]
                if member.key != key or time.time() >= member.expiry:
                    raise SecurityError(f"the token has been used already; {_ASK_AGAIN}")
                return name
            self._check_not_revoked(key)
            if any(member.key == key for member in lists.members.values()):
                raise SecurityError("this key is another joined worker's")
            invited = {other: i for other, i in lists.invited.items() if other != name}
            members = lists.members | {
                name: _Member(_hash(secret), lists.invited[name].expiry, key)
            }
            await self._commit(replace(lists, invited=invited, members=members))
        return name

    async def revoke(self, name: str) -> None:
        _check_name(name)
        async with self._lock:
            lists = self._lists
            if member := lists.members.pop(name, None):
                lists.revoked[member.key] = name
            elif not lists.invited.pop(name, None) and name not in self._unsaved:
                raise NotFoundError(f"no worker named {name} has joined or is invited")
            self._unsaved.add(name)
            self._on_change()
            try:
                await self._commit(lists)
            except StorageError as error:
                raise StorageError(
                    f"{name} is cut off, but only until the master restarts, so revoke it again "
                    f"once this is put right: {error}"
                ) from None

    async def _commit(self, lists: _Lists) -> None:
        await asyncio.to_thread(state.save, self._path, asdict(lists))
        self._lists = lists
        self._unsaved.clear()
        self._on_change()

    def _check_not_revoked(self, key: str) -> None:
        if name := self._lists.revoked.get(key):
            raise SecurityError(f"the key of {name} has been revoked")


def _check_name(name: str) -> None:
    if not _NAME.fullmatch(name):
        raise InputError(
            f"{name[:80]!r} cannot name a worker; use up to 63 letters, digits, dots, hyphens and "
            "underscores, beginning with a letter or a digit"
        )


def _hash(secret: bytes) -> str:
    return hashlib.sha256(secret).hexdigest()
