"""Reads the master's requests, and refuses any that could make a check mean nothing.

Errors reach logs, so none quotes a tag, an entry of x or a folded value.
"""

from dataclasses import dataclass
from typing import NamedTuple

from sc3._core.integrity import Hash
from sc3._core.integrity.field import MODULUS_LIMIT
from sc3._core.policy import Policy
from sc3._errors import InputError, LimitError, NotFoundError
from sc3._rpc import arrays
from sc3._rpc.checks import policy_from
from sc3.v1 import common_pb2
from sc3.v1 import verifier_pb2 as pb
from sc3.verifier._cache import ArrayCache, Entry, Lease

MIN_Q = 2**55
"""Results are below 2**53 in size, so no error in one is a multiple of a q this large."""

MAX_R_BITS = 2048
MAX_KEY_BYTES = 256
MAX_ARRAY_BYTES = 2 << 30
MAX_BLOCKS = 1 << 20
MAX_SETS = 1 << 14
MAX_PACKETS = 1 << 17
"""In all the sets of one request. Its answer then fits gRPC's default message size."""
MAX_LITERAL_WORK = 1 << 21
"""Packets × words of h(x). Recovery from h(x) may take two exponentiations for each."""

_PACKET_ID_LIMIT = 1 << 32

# The most that a check allocates, in Python's integers and NumPy's temporary arrays.
_BYTES_PER_PACKET = 400
_BYTES_PER_SET = 1000
_BYTES_PER_BLOCK = 256
_BYTES_PER_HASHED_WORD = 256


class PacketSet(NamedTuple):
    packets: list[int]
    values: list[int]


@dataclass(slots=True, repr=False)
class Job:
    """A valid request, with its arrays found."""

    policy: Policy
    hash: Hash
    sets: list[PacketSet]
    packets: int
    """In all the sets."""
    tags: Entry
    vector: Entry
    """x, or the words of h(x) if `hashed`."""
    hashed: bool


def read_hash(parameters: pb.HashParameters) -> Hash:
    """Slow, since it tests q and r for primality."""
    q, r, g = (int.from_bytes(part) for part in (parameters.q, parameters.r, parameters.g))
    if not MIN_Q <= q < MODULUS_LIMIT:
        raise InputError(
            f"the hash's q has {q.bit_length()} bits; it must be at least 2**55, so that no error "
            "is a multiple of it, and below 2**63. Leave the hash out for q = 2**61 - 1"
        )
    if max(r, g).bit_length() > MAX_R_BITS:
        raise LimitError(f"the hash's r or g is past the limit of {MAX_R_BITS} bits")
    return Hash(q, r, g)


def read_key(key: bytes, name: str) -> bytes:
    if not 0 < len(key) <= MAX_KEY_BYTES:
        raise InputError(f"the key of {name} must have 1 to {MAX_KEY_BYTES} bytes, not {len(key)}")
    return key


def read_header(chunk: common_pb2.ArrayChunk, name: str, *dimensions: int) -> arrays.Header:
    header = arrays.Header.of(chunk)
    if chunk.element_type != common_pb2.ELEMENT_TYPE_UINT64:
        raise InputError(f"{name} must be of type UINT64, not {header.dtype}")
    if len(header.shape) not in dimensions:
        wanted = " or ".join(f"{count}-D" for count in dimensions)
        raise InputError(f"{name} must be {wanted}, not of shape {header.shape}")
    if header.nbytes > MAX_ARRAY_BYTES:
        raise LimitError(f"{name} has {header.nbytes} bytes, past the limit of {MAX_ARRAY_BYTES}")
    return header


def read_job(request: pb.CheckRequest, hash: Hash, cache: ArrayCache, lease: Lease) -> Job:
    policy = policy_from(request.policy)
    sets = _read_sets(request, hash.q)
    name = request.WhichOneof("vector")
    if name is None:
        raise InputError("the request has neither x nor hashed_x")
    hashed = name == "hashed_x"
    # Both are looked up before either miss is raised, so that one error names all that is missing.
    tags = _find(request.tags, "tags", 2, cache, lease)
    keyed, dimensions = (request.hashed_x, 2) if hashed else (request.x, 1)
    vector = _find(keyed, name, dimensions, cache, lease)
    if tags is None or vector is None:
        missing = [part for part, entry in (("tags", tags), (name, vector)) if entry is None]
        raise NotFoundError(f"the cache lacks {' and '.join(missing)}; call Cache and ask again")
    job = Job(policy, hash, sets, sum(len(s.packets) for s in sets), tags, vector, hashed)
    _check_arrays(job, name)
    cache.start_check(_working_bytes(job, request), lease)
    return job


def _working_bytes(job: Job, request: pb.CheckRequest) -> int:
    blocks, columns = len(job.tags.array), len(job.vector.array)
    nbytes = job.packets * _BYTES_PER_PACKET + len(job.sets) * _BYTES_PER_SET
    nbytes += blocks * _BYTES_PER_BLOCK
    for keyed, entry in (
        (request.tags, job.tags),
        (request.hashed_x if job.hashed else request.x, job.vector),
    ):
        if keyed.HasField("array"):  # the request has a copy, and so has gRPC
            nbytes += 2 * entry.nbytes
    if job.hashed:  # a tag for each packet, and copies of the tags that one of them sums
        nbytes += 8 * job.packets * columns + 2 * job.tags.nbytes
        nbytes += job.vector.array.size * _BYTES_PER_HASHED_WORD
    return nbytes


def _read_sets(request: pb.CheckRequest, q: int) -> list[PacketSet]:
    messages = request.sets[: MAX_SETS + 1]
    if len(messages) > MAX_SETS or sum([len(s.packets) for s in messages]) > MAX_PACKETS:
        raise LimitError(
            f"a request may hold {MAX_SETS} sets and {MAX_PACKETS} packets; send several requests"
        )
    sets = []
    for number, message in enumerate(messages):
        if len(message.packets) != len(message.values):
            raise InputError(
                f"set {number} has {len(message.values)} values for {len(message.packets)} packets"
            )
        packets, values = message.packets[:], message.values[:]
        if len(set(packets)) != len(packets):
            raise InputError(f"set {number} names a packet twice")
        if max(packets, default=0) >= _PACKET_ID_LIMIT:
            raise InputError(f"set {number} names packet {max(packets)}; ids are below 2**32")
        if max(values, default=0) >= q:
            raise InputError(f"set {number} has a value that is not reduced modulo q")
        sets.append(PacketSet(packets, values))
    return sets


def _find(
    keyed: pb.KeyedArray, name: str, dimensions: int, cache: ArrayCache, lease: Lease
) -> Entry | None:
    if not keyed.HasField("array"):
        if not keyed.key:
            raise InputError(f"{name} has neither a key nor an array")
        return cache.find(read_key(keyed.key, name), dimensions, lease)
    array = read_header(keyed.array, name, dimensions).array(keyed.array.data)
    return cache.intern(keyed.key and read_key(keyed.key, name), array, lease)


def _check_arrays(job: Job, name: str) -> None:
    (blocks, columns), vector = job.tags.array.shape, job.vector.array
    if not blocks:
        raise InputError("tags has no rows")
    if blocks > MAX_BLOCKS:
        raise LimitError(f"tags has {blocks} rows, past the limit of {MAX_BLOCKS}")
    if len(vector) != columns:
        raise InputError(f"tags has {columns} columns, but the length of {name} is {len(vector)}")
    if job.tags.largest >= job.hash.q:
        raise InputError("tags has an entry that is not reduced modulo q")
    if not job.hashed:
        if job.vector.largest >= job.hash.q:
            raise InputError("x has an entry that is not reduced modulo q")
        return
    words = -(-job.hash.r.bit_length() // 64)
    if vector.shape[1] != words:
        raise InputError(f"hashed_x needs rows of {words} words for this r, not {vector.shape[1]}")
    if max(job.packets, 1) * vector.size > MAX_LITERAL_WORK:
        raise LimitError(
            f"{job.packets} packets × {vector.size} words of hashed_x is past the limit of "
            f"{MAX_LITERAL_WORK}; send fewer packets at once, or x itself"
        )
