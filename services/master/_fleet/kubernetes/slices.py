"""Turns EndpointSlices into named members.

A compromised node chooses the names, labels and addresses of its own pods, so a worker's name uses
none of them. It is the pod's node, which the API server lets no node fake, and the Service's pool.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

Json = dict[str, Any]

PORT_NAME = "grpc"
POOL_LABEL = "sc3/pool"  # Kubernetes copies a Service's labels to its slices


@dataclass(frozen=True)
class Member:
    name: str
    address: str
    pod: Json | None  # an ObjectReference; slices that were written by hand have none


def members(
    slices: Iterable[Json], previous: Mapping[str, Member], *, by_node: bool
) -> dict[str, Member]:
    """The ready members, by name.

    One name can have several addresses: one for each IP family, or an old pod's and a new one's.
    It keeps the one that it has while that is ready, and otherwise prefers IPv4.
    """
    candidates = [member for item in slices for member in _ready_members(item, by_node)]

    def preference(member: Member) -> tuple[bool, bool, str]:
        in_use = member.name in previous and previous[member.name].address == member.address
        return (not in_use, member.address.startswith("["), member.address)

    chosen: dict[str, Member] = {}
    for member in sorted(candidates, key=preference):
        chosen.setdefault(member.name, member)
    return chosen


def _ready_members(item: Json, by_node: bool) -> Iterator[Member]:
    # The API sends null, not [], for the ports and endpoints of an empty slice.
    ports = {port.get("name"): port.get("port") for port in item.get("ports") or ()}
    port = ports.get(PORT_NAME)
    pool = (item["metadata"].get("labels") or {}).get(POOL_LABEL)
    for endpoint in item.get("endpoints") or ():
        if not (port and endpoint.get("addresses") and _is_ready(endpoint)):
            continue
        host = endpoint["addresses"][0]  # any others are the same backend
        address = f"[{host}]:{port}" if item["addressType"] == "IPv6" else f"{host}:{port}"
        pod = endpoint.get("targetRef")
        if not by_node:
            yield Member((pod or {}).get("name") or address, address, pod)
        elif node := endpoint.get("nodeName"):
            # No node's name holds a slash, so a pool's worker never takes a node's name.
            yield Member(f"{node}/{pool}" if pool else node, address, pod)


def _is_ready(endpoint: Json) -> bool:
    # An absent `ready` means ready. With publishNotReadyAddresses it is always true, and only the
    # other two tell the truth.
    conditions = endpoint.get("conditions") or {}
    unready = conditions.get("ready") is False or conditions.get("serving") is False
    return not (unready or conditions.get("terminating"))
