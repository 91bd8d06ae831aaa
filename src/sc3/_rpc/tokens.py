"""An invitation's token as text. No error quotes it, since it holds a secret."""

import base64
import hashlib
import re

from google.protobuf.message import DecodeError

from sc3._errors import InputError
from sc3.v1 import join_pb2 as pb

_PREFIX = "sc3join1."
_TOKEN = re.compile(re.escape(_PREFIX) + r"([\w-]{1,4096})", re.ASCII)
_CHECKSUM_BYTES = 4


def encode(token: pb.Token) -> str:
    data = token.SerializeToString()
    return _PREFIX + base64.urlsafe_b64encode(data + _checksum(data)).decode().rstrip("=")


def decode(text: str) -> pb.Token:
    match = _TOKEN.fullmatch(text.strip())
    if not match:
        raise InputError(f"that is not a token; `sc3 invite NAME` prints one, beginning {_PREFIX}")
    try:
        raw = base64.urlsafe_b64decode(match[1] + "==")
        data, checksum = raw[:-_CHECKSUM_BYTES], raw[-_CHECKSUM_BYTES:]
        token = pb.Token.FromString(data)
        if checksum == _checksum(data) and token.addresses and token.pin and token.secret:
            return token
    except (ValueError, DecodeError):
        pass
    raise InputError("the token is cut short or mistyped; copy the whole of it again")


def pin_of(certificate: bytes) -> bytes:
    """What a token says of a certificate in DER."""
    return hashlib.sha256(certificate).digest()


def _checksum(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()[:_CHECKSUM_BYTES]
