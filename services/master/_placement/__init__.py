"""Which worker holds what, and the uploads that make it so. Start at `placer.py`."""
