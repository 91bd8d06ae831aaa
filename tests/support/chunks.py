from sc3._rpc import arrays
from sc3.v1.common_pb2 import ArrayChunk


def chunks(array):
    """The array as bare chunks, for a test to put into messages of its own."""
    return arrays.messages(array, ArrayChunk, lambda chunk: chunk)
