"""The master service. Start it with `sc3 master`; its modules are private.

Each package may import only those below it:

    _api         the gRPC handlers, their limits, and the gauges
    _product     one product, from X to the verified result
    _placement   which worker holds what, and the uploads that make it so
    _fleet       discovery, and the links to workers and verifiers
    _joining     invitations, and the port that joined workers dial
    _matrices    the catalog of stored matrices, and their coded forms
    _telemetry   reports, counters and log lines
    _storage     the data folder

`_clock`, `_memory` and `_threads` serve them all.
"""
