"""What products did: `stats.py` counts it for reports, and `metrics.py` exports it."""
