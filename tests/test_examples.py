"""Each example runs, and reaches what it says."""

import itertools
import re
import runpy
import sys
from pathlib import Path

import gguf
import numpy as np
import pytest
from matplotlib.image import imread
from scipy.spatial.distance import cdist
from scipy.special import expit, softmax

from sc3._core.faults import Faults

pytestmark = pytest.mark.filterwarnings("error::sc3.PrecisionWarning")

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", ["example", *arguments])
        return runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")

    return run


@pytest.fixture
def tiny_model(tmp_path):
    """Random weights in tiny.gguf. The embeddings exceed 4 MiB, so every worker gets a part."""
    rng, width, hidden = np.random.default_rng(0), 256, 96
    words = ["Once", "Ġupon", "Ġa", "Ġtime", *(f"Ġw{i}" for i in range(8000))]
    layer = {
        "attn_norm": (width,),
        "attn_q": (width, width),
        "attn_k": (128, width),
        "attn_v": (128, width),
        "attn_output": (width, width),
        "ffn_norm": (width,),
        "ffn_gate": (hidden, width),
        "ffn_up": (hidden, width),
        "ffn_down": (width, hidden),
    }
    shapes = {f"blk.{i}.{name}": shape for i in range(2) for name, shape in layer.items()}
    shapes |= {"token_embd": (len(words), width), "output_norm": (width,)}
    tensors = {
        name: rng.standard_normal(shape, np.float32) / (16 if len(shape) == 2 else 1)
        for name, shape in shapes.items()
    }
    writer = gguf.GGUFWriter(tmp_path / "tiny.gguf", "llama")
    writer.add_block_count(2)
    writer.add_token_list(words)
    for name, tensor in tensors.items():
        writer.add_tensor(f"{name}.weight", tensor)
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()
    return words, tensors


def test_every_example_has_a_test():
    assert {f"test_{path.stem}" for path in EXAMPLES.glob("*.py")} <= set(globals())


def test_gradient_descent(run, capsys):
    example = run("gradient_descent")
    assert example["verified"] == example["local"]
    assert example["local"][-1] < 0.3 < 1.5 < example["unchecked"][-1]
    rejected = [int(count) for count in re.findall(r"(\d+) rejected", capsys.readouterr().out)]
    assert rejected[:2] == [0, 0]
    assert sum(rejected[2:]) > 0
    assert imread("gradient-descent.png").std() > 0

    # The emulated liars are as bad as the real ones, and no worse.
    rng = np.random.default_rng(0)
    emulated = example["Unchecked"](np.zeros((64, 1), int), rng)
    errors = np.concatenate([emulated @ np.zeros((1, 1), int) for _ in range(200)])
    real = np.zeros((len(example["FLEET"]), 3200, 1), np.int64)
    for fault, results in zip(example["FLEET"], real, strict=True):
        Faults.parse([fault]).tamper(results, rng)
    assert (errors != 0).mean() == pytest.approx((real != 0).mean(), rel=0.1)
    assert errors.mean() == pytest.approx(real.mean(), rel=0.1)


def test_conjugate_gradients(run):
    example = run("conjugate_gradients")
    assert example["unconverged"] == 0
    assert example["distance"] < 1e-6


def test_nearest_neighbours(run):
    example = run("nearest_neighbours")
    distances = cdist(example["known"], example["queries"], "sqeuclidean")
    assert np.array_equal(example["nearest"], distances.argmin(axis=0))
    assert example["right"] > 0.9 * len(example["queries"])


def test_language_model(run, tiny_model, capsys):
    example = run("language_model", "--weights=tiny.gguf", "--flip=0.5")
    assert example["verified"] == example["local"] != example["unchecked"]
    assert example["verified"].startswith("Once upon a time w")
    out = capsys.readouterr().out
    assert f"Unchecked (emulated in NumPy): {example['unchecked']!r}" in out
    assert f"SC3: {example['verified']!r}" in out
    assert re.findall(r"worker-\d", out) == ["worker-2"]


def test_smollm2(run, tiny_model):
    """Against the textbook form, which takes the whole text at once, in float64, with no cache."""
    (words, tensors), model = tiny_model, run("smollm2")
    weights = model["Weights"]("tiny.gguf")
    products = {name: a.__matmul__ for name, a in weights.matrices.items()}
    said = list(itertools.islice(model["generate"](weights, products, "Once upon"), 12))
    count = len(said)

    def normalised(x, name):
        return x / np.sqrt((x**2).mean(axis=1, keepdims=True) + 1e-5) * tensors[name]

    def rotated(x):
        angles = np.arange(count)[:, None] / 1e5 ** (np.arange(32) / 32)
        even, odd, cos, sin = x[..., ::2], x[..., 1::2], np.cos(angles), np.sin(angles)
        return np.concatenate([even * cos - odd * sin, even * sin + odd * cos], axis=-1)

    state = tensors["token_embd"][[words.index(word) for word in ["Once", *said[:-1]]]].astype(
        float
    )
    for layer in ("blk.0.", "blk.1."):
        x = normalised(state, layer + "attn_norm")
        q, k, v = (
            (x @ tensors[f"{layer}attn_{name}"].T).reshape(count, -1, 64).swapaxes(0, 1)
            for name in "qkv"
        )
        scores = rotated(q) @ rotated(k).repeat(2, axis=0).mT / 8
        heads = softmax(np.where(np.tri(count), scores, -np.inf), axis=2) @ v.repeat(2, axis=0)
        state += np.hstack(heads) @ tensors[layer + "attn_output"].T
        x = normalised(state, layer + "ffn_norm")
        gate, up = x @ tensors[layer + "ffn_gate"].T, x @ tensors[layer + "ffn_up"].T
        state += (gate * expit(gate) * up) @ tensors[layer + "ffn_down"].T
    likeliest = (normalised(state, "output_norm") @ tensors["token_embd"].T).argmax(axis=1)
    assert said == ["Ġupon", *(words[index] for index in likeliest[1:])]
    assert len(set(said)) > 6
    assert model["text"](["Ġcaf", "Ã", "©", "Ċ"]) == " café\n"
