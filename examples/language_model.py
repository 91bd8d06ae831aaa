"""Run the language model SmolLM2-135M with its matrices on a fleet in which one node flips bits.

    pip install ".[files]" huggingface_hub "tokenizers>=1"
    python examples/language_model.py

The first run downloads 270 MB of weights. The model's code is in smollm2.py, beside this file.
"""

import argparse
import itertools
import time
from pathlib import Path

import numpy as np
import smollm2

import sc3

parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
parser.add_argument("--folder", type=Path, help="the model's files, in place of a download")
parser.add_argument("--flip", type=float, default=0.002, help="the share of blocks to spoil")
args = parser.parse_args()

FLEET = ["honest", "honest", f"flip:{args.flip}"]
model = smollm2.Model(args.folder)
PROMPT, TOKENS = model.tokenizer.encode("Once upon a time").ids, 24


def say(matrices):
    """The model's text, and its seconds for a token. A matrix is anything that has `@`."""
    products = {name: matrix.__matmul__ for name, matrix in matrices.items()}
    start = time.perf_counter()
    tokens = list(itertools.islice(smollm2.generate(model, products, PROMPT), TOKENS))
    return model.tokenizer.decode(PROMPT[:1] + tokens), (time.perf_counter() - start) / TOKENS


class Unchecked:
    """Emulates a fleet that shares out every product and checks nothing, which SC3 will not do.

    The bad node has 16 of the 48 blocks of rows. In a block that it spoils, it flips one bit of
    one float32 result.
    """

    def __init__(self, array, rng):
        self.array, self.rng = array, rng

    def __matmul__(self, x):
        y = self.array @ x
        for block in np.array_split(y.view(np.uint32), 48)[32:]:
            if self.rng.random() < args.flip:
                block[self.rng.integers(len(block))] ^= 1 << int(self.rng.integers(32))
        return y


with sc3.local(FLEET) as client:
    verified, fleet_seconds = say({name: client.put(a) for name, a in model.matrices.items()})
    at_fault = [worker for worker in client.workers() if worker.rejected]
local, local_seconds = say(model.matrices)
with np.errstate(all="ignore"):  # a flipped bit can overflow
    rng = np.random.default_rng(0)
    unchecked, _ = say({name: Unchecked(a, rng) for name, a in model.matrices.items()})

print(f"Unchecked (emulated in NumPy): {unchecked!r}")
print(f"SC3: {verified!r}")
print("NumPy with no faults:", "the same as SC3" if local == verified else repr(local))
blame = [f"{worker.name} (wrong blocks rejected: {worker.rejected})" for worker in at_fault]
print("At fault:", ", ".join(blame) or "nobody, since no wrong block reached the master")
print(
    f"A token took {fleet_seconds * 1e3:.0f} ms on SC3 and {local_seconds * 1e3:.0f} ms in NumPy."
)
print("A model this small is faster on one machine. What the fleet adds here is the check.")
