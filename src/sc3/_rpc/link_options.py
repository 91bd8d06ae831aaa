"""The gRPC settings of every link: message sizes, keepalive, flow control and reconnection."""

MAX_MESSAGE_BYTES = 8 << 20

LINK_OPTIONS: dict[str, int | str] = {
    "grpc.max_receive_message_length": MAX_MESSAGE_BYTES,
    # A frozen or cut-off peer is dropped within 5 + 10 s, whether or not a call is open.
    "grpc.keepalive_time_ms": 5_000,
    "grpc.keepalive_timeout_ms": 10_000,
    "grpc.http2.ping_timeout_ms": 10_000,
    "grpc.keepalive_permit_without_calls": 1,
    "grpc.http2.max_pings_without_data": 0,
    # Each costs time on every call. We do our own retries, and serve no channelz.
    "grpc.enable_retries": 0,
    "grpc.enable_channelz": 0,
    # A fixed window, enough for 1 Gbit/s at 30 ms. The pings that would size it delay products.
    "grpc.http2.bdp_probe": 0,
    "grpc.http2.lookahead_bytes": 4 << 20,
    "grpc.http2.max_frame_size": 4 << 20,
}
"""For both ends of every link."""

CHANNEL_OPTIONS = LINK_OPTIONS | {
    "grpc.initial_reconnect_backoff_ms": 100,
    "grpc.max_reconnect_backoff_ms": 2_000,
    "grpc.min_reconnect_backoff_ms": 10_000,  # despite its name, the time allowed to connect
    "grpc.dns_min_time_between_resolutions_ms": 1_000,
    "grpc.service_config_disable_resolution": 1,
    "grpc.enable_http_proxy": 0,
    # Otherwise a new channel could inherit an old one's connection, credentials and back-off.
    "grpc.use_local_subchannel_pool": 1,
    # No compression, so that a small reply from a worker cannot unpack into a huge one.
    "grpc.compression_enabled_algorithms_bitset": 1,
}
"""For the end that dials."""
