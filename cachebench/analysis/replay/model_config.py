"""The memory that a token takes in a language model's KV cache, from the model's `config.json`."""

import json
from pathlib import Path
from typing import Any

from cachebench.support.errors import InputError

_BYTES_OF = {"float32": 4, "float16": 2, "bfloat16": 2}
_INSTEAD = "Give the bytes of a token instead, as in --token-bytes 160KiB."


def token_bytes_of(path: str) -> int:
    """A key and a value for each layer and each of its KV heads, in the model's type of number.

    With multi-head latent attention, a layer keeps one compressed vector and its rotary part.
    """
    try:
        whole = json.loads(Path(path).expanduser().read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. {_INSTEAD}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path}: not JSON, as a model's config.json is. {_INSTEAD}") from None
    whole = whole if isinstance(whole, dict) else {}
    text = whole.get("text_config")
    config: dict[str, Any] = whole | text if isinstance(text, dict) else whole

    def number(*names: str, otherwise: int | None = None) -> int:
        found = next((config[name] for name in names if config.get(name) is not None), otherwise)
        if type(found) is not int or found <= 0:
            raise InputError(f"{path}: {names[0]} is missing, or is no count. {_INSTEAD}")
        return found

    kinds = config.get("layer_types") or config.get("layers_block_type") or []
    if not isinstance(kinds, list) or any(
        "attention" not in str(kind) or "linear" in str(kind) for kind in kinds
    ):
        raise InputError(f"{path}: only some of this model's layers keep each token. {_INSTEAD}")
    layers = number("num_hidden_layers", "n_layer", "num_layers")
    width = _BYTES_OF.get(str(config.get("dtype") or config.get("torch_dtype")), 2)
    if config.get("kv_lora_rank"):
        return layers * (number("kv_lora_rank") + number("qk_rope_head_dim")) * width
    heads = number("num_attention_heads", "n_head")
    is_shared = config.get("multi_query") and not config.get("new_decoder_architecture")
    kv_heads = (
        1
        if is_shared
        else number("num_key_value_heads", "num_kv_heads", "multi_query_group_num", otherwise=heads)
    )
    head = (
        number("head_dim") if config.get("head_dim") else number("hidden_size", "n_embd") // heads
    )
    return 2 * layers * kv_heads * head * width
