"""The three blocking calls that the master makes to the Kubernetes API.

Replies stay plain JSON, because the package's models refuse some that the API really sends.
"""

import contextlib
import json
import os
import socket
import threading
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from sc3._errors import InputError
from sc3.master._fleet.kubernetes.slices import Json

try:
    from kubernetes import client, config
except ModuleNotFoundError as error:
    raise InputError(
        "a k8s: address needs the kubernetes package: install SC3 with its [kubernetes] extra"
    ) from error

REQUEST_SECONDS = 5
# The server ends a watch after this long. One that is silent for longer has hung.
WATCH_SECONDS = 30
NOTE_BYTES = 1024  # the API refuses an Event with a longer note


class ApiError(Exception):
    """The API server refused a call."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(f"HTTP {status}: {message}")
        self.status = status


def _configuration() -> client.Configuration:
    """From KUBECONFIG if that is set, or else from the pod. ~/.kube/config is never implied."""
    configuration = client.Configuration()
    loaders: Any = config  # its functions have no annotations
    try:
        if path := os.environ.get("KUBECONFIG"):
            loaders.load_kube_config(path, client_configuration=configuration, persist_config=False)
        else:
            loaders.load_incluster_config(client_configuration=configuration)
    except Exception as error:  # a damaged file raises whatever its parser does
        # Only the package's own messages are safe to repeat: a parser's may quote a token.
        cause = error if isinstance(error, config.ConfigException) else type(error).__name__
        raise InputError(
            "a k8s: address needs a pod with a service-account token, or KUBECONFIG set to a "
            f"usable file: {cause}"
        ) from None
    configuration.retries = 0  # the callers retry, with pauses
    return configuration


@contextlib.contextmanager
def _reply(call: Any, *args: Any, **options: Any) -> Iterator[Any]:
    """The raw response. Some releases of the package raise on a refusal, and some return it."""
    options.setdefault("_request_timeout", (REQUEST_SECONDS, REQUEST_SECONDS))
    try:
        response = call(*args, _preload_content=False, **options)
    except client.ApiException as error:
        raise ApiError(error.status or 0, str(error.body or error.reason)[:500]) from None
    with contextlib.closing(response):
        if response.status >= 300:
            raise ApiError(response.status, response.read(500).decode(errors="replace"))
        yield response


class ServiceApi:
    """The API, as it concerns one Service."""

    def __init__(self, namespace: str, service: str) -> None:
        connection = client.ApiClient(_configuration())
        self._list = client.DiscoveryV1Api(connection).list_namespaced_endpoint_slice
        self._create_event = client.EventsV1Api(connection).create_namespaced_event
        self._namespace = namespace
        self._service = service
        self._selector = f"kubernetes.io/service-name={service}"
        self._watching: Any = None

    def list_slices(self) -> tuple[list[Json], str]:
        """The Service's EndpointSlices, and the version from which to watch them."""
        with _reply(self._list, self._namespace, label_selector=self._selector) as response:
            listing = json.loads(response.data)
        return listing["items"] or [], listing["metadata"]["resourceVersion"]

    def watch_slices(self, version: str, stop: threading.Event) -> Iterator[tuple[str, Json]]:
        """Each change after `version`, as its type and the slice, for about WATCH_SECONDS."""
        with _reply(
            self._list,
            self._namespace,
            label_selector=self._selector,
            watch=True,
            resource_version=version,
            timeout_seconds=WATCH_SECONDS,
            _request_timeout=(REQUEST_SECONDS, WATCH_SECONDS + REQUEST_SECONDS),
        ) as self._watching:
            if stop.is_set():  # too early for `interrupt_watch` to have found this response
                return
            for line in self._watching:
                change = json.loads(line)
                if change["type"] == "ERROR":
                    raise ApiError(change["object"]["code"], change["object"].get("message", ""))
                yield change["type"], change["object"]

    def interrupt_watch(self) -> None:
        """Wakes a thread that is waiting in `watch_slices`. Set its `stop` first."""
        with contextlib.suppress(AttributeError, OSError):  # no watch is open
            self._watching.connection.sock.shutdown(socket.SHUT_RDWR)

    def post_quarantine(self, note: str, pod: Json | None) -> None:
        service = {"kind": "Service", "namespace": self._namespace, "name": self._service}
        now = datetime.now(UTC)
        event = {
            "apiVersion": "events.k8s.io/v1",
            "kind": "Event",
            "metadata": {"generateName": f"{self._service}-quarantine-"},
            # The API wants six decimals, and the package writes none for a whole second.
            "eventTime": now.replace(microsecond=now.microsecond or 1).isoformat(),
            "type": "Warning",
            "action": "Quarantine",
            "reason": "WorkerQuarantined",
            "note": note.encode(errors="replace")[:NOTE_BYTES].decode(errors="ignore"),
            "regarding": pod or service,
            "reportingController": "sc3/master",
            "reportingInstance": socket.gethostname(),
        }
        with _reply(self._create_event, self._namespace, event):
            pass
