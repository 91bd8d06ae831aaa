"""A systematic, rateless fountain code over the integers, and its exact decoder."""

from sc3._core.fountain.code import MAX_DEGREE, VERSION, degree, members
from sc3._core.fountain.decoder import Decoder, Run, deficiency

__all__ = ["MAX_DEGREE", "VERSION", "Decoder", "Run", "deficiency", "degree", "members"]
