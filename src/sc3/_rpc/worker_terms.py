"""The numbers that the master and a worker must agree on, beyond what worker.proto says."""

LEAST_WORKING_BYTES = 24 << 20
"""Every worker has this much room for products: enough for an ordinary packet and its result."""

ENTRY_BYTES = 12
"""The working room for an entry of X or of a result: as it travels, and widened.

Padding adds up to 52% to an X of more than eight vectors.
"""

PACKET_OVERHEAD_BYTES = 512
"""What a cached packet costs beyond its entries."""

# What a greeting may list. Together they keep it within one chunk's size.
MOST_PACKETS = 1 << 17
MOST_MATRICES = 4096
MOST_DIGEST_BYTES = 64
PACKET_ID_LIMIT = 1 << 30
"""New packets are numbered above those that are held, and their ids must stay below 2**32."""
