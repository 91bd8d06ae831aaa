"""SmolLM2-135M in NumPy, with its 121 matrices wherever the caller puts them.

language_model.py and the benchmark import it.
"""

import json
from collections.abc import Callable, Iterator
from pathlib import Path

import ml_dtypes  # noqa: F401 - the import teaches NumPy the weights' type, bfloat16
import numpy as np
from huggingface_hub import hf_hub_download
from safetensors.numpy import load_file
from tokenizers import Tokenizer

NAME = "HuggingFaceTB/SmolLM2-135M"
_HEAD, _ROPE_BASE, _EPSILON = 64, 100_000.0, 1e-5
_STACKS = {
    "qkv": ["self_attn.q_proj", "self_attn.k_proj", "self_attn.v_proj"],
    "output": ["self_attn.o_proj"],
    "gate_up": ["mlp.gate_proj", "mlp.up_proj"],
    "down": ["mlp.down_proj"],
}


class Model:
    """In float32. Matrices that meet the same vector are stacked, so a layer has four."""

    def __init__(self, folder: Path | None = None) -> None:
        """Reads the model's three files from the folder, or else from Hugging Face."""
        config, tokenizer, weights = (
            folder / name if folder else Path(hf_hub_download(NAME, name))
            for name in ("config.json", "tokenizer.json", "model.safetensors")
        )
        self.layers = json.loads(config.read_bytes())["num_hidden_layers"]
        self.tokenizer = Tokenizer.from_file(tokenizer).compile()
        tensors = {
            name.removeprefix("model.").removesuffix(".weight"): array.astype(np.float32)
            for name, array in load_file(weights).items()
        }
        self.norms = {name: array for name, array in tensors.items() if array.ndim == 1}
        self.matrices = {"embeddings": tensors["embed_tokens"]}
        for layer in range(self.layers):
            for stack, names in _STACKS.items():
                parts = [tensors[f"layers.{layer}.{name}"] for name in names]
                self.matrices[f"layers.{layer}.{stack}"] = np.vstack(parts)


def generate(model: Model, times: dict[str, Callable], prompt: list[int]) -> Iterator[int]:
    """The prompt's later tokens, and then the likeliest one each time.

    `times` multiplies by each matrix.
    """
    tokens = list(prompt)
    past: list[list[np.ndarray]] = [[] for _ in range(model.layers)]
    for position, token in enumerate(tokens):  # the list grows
        state = model.matrices["embeddings"][token]
        for layer, keys_and_values in enumerate(past):

            def step(name: str, x: np.ndarray, norm: str = "", layer: int = layer) -> np.ndarray:
                x = _normalised(x, model.norms[f"layers.{layer}.{norm}"]) if norm else x
                return times[f"layers.{layer}.{name}"](x)

            state = state + _attention(step, state, position, keys_and_values)
            gate, up = np.split(step("gate_up", state, "post_attention_layernorm"), 2)
            state = state + step("down", gate * (0.5 + 0.5 * np.tanh(gate / 2)) * up)
        scores = times["embeddings"](_normalised(state, model.norms["norm"]))
        if position + 1 == len(tokens):
            tokens.append(int(scores.argmax()))
        yield tokens[position + 1]


def _attention(
    step: Callable[..., np.ndarray], state: np.ndarray, position: int, past: list[np.ndarray]
) -> np.ndarray:
    heads = step("qkv", state, "input_layernorm").reshape(-1, _HEAD).copy()
    queries = len(state) // _HEAD
    shared = (len(heads) - queries) // 2  # heads of keys, and as many of values
    turns = np.exp(1j * position * _ROPE_BASE ** -(np.arange(0, _HEAD, 2) / _HEAD))
    real, imaginary = np.split(heads[: queries + shared], 2, axis=1)
    rotated = (real + 1j * imaginary) * turns
    real[...], imaginary[...] = rotated.real, rotated.imag
    past.append(heads[queries:])
    keys, values = np.split(np.stack(past, axis=1), 2)
    scores = heads[:queries].reshape(shared, -1, _HEAD) @ keys.swapaxes(1, 2) / _HEAD**0.5
    shares = np.exp(scores - scores.max(axis=2, keepdims=True))
    return step("output", (shares / shares.sum(axis=2, keepdims=True) @ values).ravel())


def _normalised(x: np.ndarray, gains: np.ndarray) -> np.ndarray:
    return x / np.sqrt(x @ x / len(x) + _EPSILON) * gains
