"""Each example runs, and reaches what it says."""

import itertools
import json
import re
import runpy
import sys
from pathlib import Path

import ml_dtypes
import numpy as np
import pytest
from matplotlib.image import imread
from safetensors.numpy import save_file
from scipy.spatial.distance import cdist
from scipy.special import expit, softmax
from tokenizers import Tokenizer, models, pre_tokenizers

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
    """Random weights in tmp_path. The embeddings exceed 4 MiB, so every worker gets a part."""
    rng, width, hidden = np.random.default_rng(0), 256, 96
    words = ["Once", "upon", "a", "time", *(f"w{i}" for i in range(8000))]
    tokenizer = Tokenizer(models.WordLevel({word: i for i, word in enumerate(words)}))
    tokenizer.pre_tokenizer = pre_tokenizers.Whitespace()
    layer = {
        "input_layernorm": (width,),
        "self_attn.q_proj": (width, width),
        "self_attn.k_proj": (128, width),
        "self_attn.v_proj": (128, width),
        "self_attn.o_proj": (width, width),
        "post_attention_layernorm": (width,),
        "mlp.gate_proj": (hidden, width),
        "mlp.up_proj": (hidden, width),
        "mlp.down_proj": (width, hidden),
    }
    shapes = {f"layers.{i}.{name}": shape for i in range(2) for name, shape in layer.items()}
    shapes |= {"embed_tokens": (len(words), width), "norm": (width,)}
    tensors = {
        name: rng.normal(0, 1 / 16 if len(shape) == 2 else 1, shape).astype(ml_dtypes.bfloat16)
        for name, shape in shapes.items()
    }
    save_file({f"model.{n}.weight": a for n, a in tensors.items()}, tmp_path / "model.safetensors")
    tokenizer.save(str(tmp_path / "tokenizer.json"))
    (tmp_path / "config.json").write_text(json.dumps({"num_hidden_layers": 2}))
    return {name: tensor.astype(float) for name, tensor in tensors.items()}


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
    example = run("language_model", "--folder=.", "--flip=0.5")
    assert example["verified"] == example["local"] != example["unchecked"]
    assert example["verified"].startswith("Once upon a time w")
    out = capsys.readouterr().out
    assert f"Unchecked (emulated in NumPy): {example['unchecked']!r}" in out
    assert f"SC3: {example['verified']!r}" in out
    assert re.findall(r"worker-\d", out) == ["worker-2"]


def test_smollm2(run, tiny_model):
    """Against the textbook form, which takes the whole text at once, in float64, with no cache."""
    tensors, smollm2 = tiny_model, run("smollm2")
    model = smollm2["Model"](Path())
    products = {name: a.__matmul__ for name, a in model.matrices.items()}
    said = list(itertools.islice(smollm2["generate"](model, products, [0, 1]), 12))
    count = len(said)

    def normalised(x, name):
        return x / np.sqrt((x**2).mean(axis=1, keepdims=True) + 1e-5) * tensors[name]

    def rotated(x):
        angles = np.arange(count)[:, None] / 1e5 ** (np.arange(32) / 32)
        low, high, cos, sin = x[..., :32], x[..., 32:], np.cos(angles), np.sin(angles)
        return np.concatenate([low * cos - high * sin, low * sin + high * cos], axis=-1)

    state = tensors["embed_tokens"][[0, *said[:-1]]]
    for layer in ("layers.0.", "layers.1."):
        x = normalised(state, layer + "input_layernorm")
        q, k, v = (
            (x @ tensors[f"{layer}self_attn.{name}_proj"].T).reshape(count, -1, 64).swapaxes(0, 1)
            for name in "qkv"
        )
        scores = rotated(q) @ rotated(k).repeat(2, axis=0).mT / 8
        heads = softmax(np.where(np.tri(count), scores, -np.inf), axis=2) @ v.repeat(2, axis=0)
        state += np.hstack(heads) @ tensors[layer + "self_attn.o_proj"].T
        x = normalised(state, layer + "post_attention_layernorm")
        gate, up = x @ tensors[layer + "mlp.gate_proj"].T, x @ tensors[layer + "mlp.up_proj"].T
        state += (gate * expit(gate) * up) @ tensors[layer + "mlp.down_proj"].T
    likeliest = (normalised(state, "norm") @ tensors["embed_tokens"].T).argmax(axis=1)
    assert said == [1, *likeliest[1:]]
    assert len(set(said)) > 6
