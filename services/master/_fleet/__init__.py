"""Discovery, and the links to the peers. Start at `workers.py` or `verifiers.py`."""
