"""The catalog of stored matrices, and their coded forms. Start at `catalog.py`."""
