"""What callers meet: the gRPC handlers, their limits, and the gauges. Start at `service.py`."""
