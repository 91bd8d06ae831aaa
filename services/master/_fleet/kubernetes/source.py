"""Keeps a Service's members up to date, whatever the API server does.

A thread lists the slices, watches them until the watch ends, and begins again. Since every round
begins with a list, one path mends an expired version, a hung watch and an outage alike. A failed
round publishes nothing, so the master keeps the last fleet that it knew.
"""

import asyncio
import contextlib
import re
import threading
import time
from collections.abc import AsyncIterator, Callable, Iterable
from http import HTTPStatus

from sc3._errors import InputError
from sc3._rpc import logs
from sc3.master._fleet.kubernetes.api import ApiError, ServiceApi
from sc3.master._fleet.kubernetes.slices import Json, Member, members

MIN_PAUSE_SECONDS = 0.25
MAX_PAUSE_SECONDS = 10.0
EVENT_PAUSES_SECONDS = (1.0, 5.0)  # between the attempts to post one Event

_DNS_LABEL = re.compile(r"[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?")
_log = logs.get("kubernetes")


class KubernetesSource:
    """A discovery source. With `by_node`, members are named after nodes, not pods."""

    def __init__(self, namespace: str, service: str, *, by_node: bool) -> None:
        self._spec = f"k8s:{namespace}/{service}"
        if not (_DNS_LABEL.fullmatch(namespace) and _DNS_LABEL.fullmatch(service)):
            raise InputError(
                f"{self._spec!r} must be k8s:NAMESPACE/SERVICE, in lower-case letters, digits and -"
            )
        self._api = ServiceApi(namespace, service)
        self._by_node = by_node
        self._members: dict[str, Member] = {}
        # A liar's pod may have gone by the time it is reported. One entry for each node ever seen.
        self._last_pods: dict[str, Json | None] = {}

    async def watch(self) -> AsyncIterator[dict[str, str]]:
        """Yields names and addresses once the API has answered, and again whenever they change."""
        loop = asyncio.get_running_loop()
        changed = asyncio.Event()
        stop = threading.Event()

        def notify() -> None:
            with contextlib.suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(changed.set)

        # A daemon, so that a call to a dead API server never delays the master's exit.
        threading.Thread(
            target=self._follow, args=(notify, stop), name=self._spec, daemon=True
        ).start()
        last = None
        try:
            while True:
                await changed.wait()
                changed.clear()
                snapshot = {name: member.address for name, member in self._members.items()}
                if snapshot != last:
                    last = snapshot
                    yield dict(snapshot)
        finally:
            stop.set()
            self._api.interrupt_watch()

    async def report_quarantine(self, name: str, reason: str) -> None:
        """Posts an Event about the worker's pod, if the worker is one of this Service's."""
        if name not in self._last_pods:
            return
        note = f"SC3 quarantined worker {name}: {reason}"
        for pause in (*EVENT_PAUSES_SECONDS, None):
            try:
                await asyncio.to_thread(self._api.post_quarantine, note, self._last_pods[name])
                return
            except Exception as error:
                if pause is None or _is_refusal(error):
                    cause = _explain(error, "create events.events.k8s.io")
                    _log.warning("kubernetes_event_failed", worker=name, error=cause)
                    return
            await asyncio.sleep(pause)

    def _follow(self, notify: Callable[[], None], stop: threading.Event) -> None:
        pause = MIN_PAUSE_SECONDS
        while not stop.is_set():
            began = time.monotonic()
            try:
                self._list_and_watch(notify, stop)
            except Exception as error:  # nothing may end the thread: the fleet would go stale
                expired = isinstance(error, ApiError) and error.status == HTTPStatus.GONE
                if not (expired or stop.is_set()):
                    _log.warning(
                        "kubernetes_discovery_failed",
                        source=self._spec,
                        error=_explain(error, "list and watch endpointslices.discovery.k8s.io"),
                        members_kept=len(self._members),
                    )
            # Only rounds that end quickly are slowed, however they ended.
            if time.monotonic() - began > MAX_PAUSE_SECONDS:
                pause = MIN_PAUSE_SECONDS
            stop.wait(pause)
            pause = min(2 * pause, MAX_PAUSE_SECONDS)

    def _list_and_watch(self, notify: Callable[[], None], stop: threading.Event) -> None:
        items, version = self._api.list_slices()
        slices = {item["metadata"]["name"]: item for item in items}
        self._update(slices.values())
        notify()
        for change, item in self._api.watch_slices(version, stop):
            if change == "DELETED":
                slices.pop(item["metadata"]["name"], None)
            elif change in ("ADDED", "MODIFIED"):
                slices[item["metadata"]["name"]] = item
            self._update(slices.values())
            notify()

    def _update(self, slices: Iterable[Json]) -> None:
        current = members(slices, self._members, by_node=self._by_node)
        if self._by_node:
            self._last_pods.update({name: member.pod for name, member in current.items()})
        self._members = current  # replaced whole, since the loop's thread reads it


def _is_refusal(error: Exception) -> bool:
    return isinstance(error, ApiError) and error.status == HTTPStatus.FORBIDDEN


def _explain(error: Exception, permission: str) -> str:
    if _is_refusal(error):
        return f"the master's service account needs a Role that may {permission} ({error})"
    return f"{type(error).__name__}: {error}"
