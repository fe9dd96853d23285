"""Architectures of transformers, timm, torchvision and peft, with small random weights."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from architecture_check import Architecture, Input
from torch import Tensor, nn

VOCABULARY = 50
SMALL: dict[str, Any] = {
    "hidden_size": 16,
    "num_hidden_layers": 2,
    "num_attention_heads": 2,
    "intermediate_size": 24,
}
TEXT: dict[str, Any] = SMALL | {"vocab_size": VOCABULARY, "pad_token_id": 0}
CAUSAL: dict[str, Any] = TEXT | {"num_key_value_heads": 2, "head_dim": 8}
BOTH_SIDES: dict[str, Any] = {"d_model": 16, "vocab_size": VOCABULARY, "pad_token_id": 0} | {
    f"{side}_{size}": value
    for side in ("encoder", "decoder")
    for size, value in {"layers": 2, "attention_heads": 2, "ffn_dim": 24}.items()
}
T5: dict[str, Any] = {
    "vocab_size": VOCABULARY,
    "d_model": 16,
    "d_kv": 8,
    "d_ff": 24,
    "num_heads": 2,
}
WAVES: dict[str, Any] = SMALL | {
    "conv_dim": (8, 8, 8),
    "conv_stride": (5, 2, 2),
    "conv_kernel": (10, 3, 2),
    "num_conv_pos_embeddings": 4,
    "num_conv_pos_embedding_groups": 2,
}
IMAGES: dict[str, Any] = SMALL | {"image_size": 32, "patch_size": 4}
MASK = {"input_ids": "attention_mask", "decoder_input_ids": "decoder_attention_mask"}


def of_transformers(kind: str, head: str = "AutoModel", /, **sizes: Any) -> Callable[[], nn.Module]:
    def build() -> nn.Module:
        import transformers

        transformers.logging.set_verbosity_error()
        config = transformers.AutoConfig.for_model(kind, **sizes)
        return getattr(transformers, head).from_config(config)

    return build


def of_timm(name: str, **sizes: Any) -> Callable[[], nn.Module]:
    def build() -> nn.Module:
        import timm

        return timm.create_model(name, **sizes)

    return build


def of_torchvision(name: str) -> Callable[[], nn.Module]:
    def build() -> nn.Module:
        from torchvision.models import get_model

        return get_model(name)

    return build


def with_peft(
    base: Callable[[], nn.Module], method: str, **options: Any
) -> Callable[[], nn.Module]:
    def build() -> nn.Module:
        import peft

        return peft.get_peft_model(base(), getattr(peft, method)(**options))

    return build


def length(least: int, most: int) -> int:
    return int(torch.randint(least, most + 1, ()))


def ids() -> Tensor:
    return torch.randint(3, VOCABULARY, (length(4, 16),))


def text(model: Callable[[], nn.Module], *inner: str, **options: Any) -> Architecture:
    return Architecture(model, lambda: {"input_ids": ids()}, inner, masks=MASK, **options)


def translation(model: Callable[[], nn.Module], *inner: str) -> Architecture:
    return replace(text(model, *inner), draw=lambda: {key: ids() for key in MASK})


def speech(kind: str, **sizes: Any) -> Architecture:
    return Architecture(
        of_transformers(kind, **WAVES | sizes),
        lambda: {"input_values": torch.randn(length(300, 900))},
        units_first=lambda name, _: "conv_layers" in name,
        masks={"input_values": "attention_mask"},
    )


def image(
    model: Callable[[], nn.Module],
    *inner: str,
    shape: tuple[int, ...] = (3, 32, 32),
    key: str = "x",
    channels_last: Callable[[str], bool] = lambda name: False,
) -> Architecture:
    def units_first(name: str, output: Tensor) -> bool:
        return output.ndim > 3 and not channels_last(name)

    return Architecture(model, lambda: {key: torch.randn(shape)}, inner, units_first)


pixels = partial(image, key="pixel_values")


def whisper() -> Architecture:
    n_frames = 120

    def run_alone(model: nn.Module, given: Input) -> None:
        features = given["input_features"]
        padded = nn.functional.pad(features, (0, n_frames - features.shape[-1]))
        model(padded[None], decoder_input_ids=torch.tensor([[1]]))

    def n_real(name: str, given: Input) -> int | None:
        return (given["input_features"].shape[-1] + 1) // 2 if "encoder" in name else None

    sizes = {"num_mel_bins": 8, "max_source_positions": n_frames // 2, "decoder_start_token_id": 1}
    return Architecture(
        of_transformers("whisper", **BOTH_SIDES | sizes),
        lambda: {"input_features": torch.randn(8, length(10, 60))},
        n_real=n_real,
        masks={"input_features": "attention_mask"},
        run_alone=run_alone,
        length=n_frames,
    )


gpt2 = of_transformers("gpt2", "AutoModelForCausalLM", **TEXT)
llama = of_transformers("llama", "AutoModelForCausalLM", **CAUSAL)
bert = of_transformers("bert", **TEXT)
t5 = of_transformers("t5", "AutoModelForSeq2SeqLM", num_layers=2, **T5)
EXPERTS: dict[str, Any] = {"num_local_experts": 4, "num_experts": 4, "num_experts_per_tok": 2}

ARCHITECTURES: dict[str, Architecture] = {
    # Text
    "bert": text(bert, "embeddings", "pooler", "encoder.layer.1.output.dense:input"),
    "roberta": text(of_transformers("roberta", **TEXT | {"pad_token_id": 1}), filler=1),
    "albert": text(of_transformers("albert", embedding_size=8, **TEXT | {"num_hidden_layers": 3})),
    "deberta-v2": text(of_transformers("deberta-v2", **TEXT)),
    "modernbert": text(of_transformers("modernbert", **TEXT)),
    "xlnet": text(of_transformers("xlnet", d_model=16, n_layer=2, n_head=2, d_inner=24)),
    "longformer": text(
        of_transformers("longformer", attention_window=8, **TEXT),
        n_real=lambda name, given: len(given["input_ids"]),
    ),
    "convbert": text(of_transformers("convbert", embedding_size=16, **TEXT)),
    "funnel": text(
        of_transformers(
            "funnel",
            "AutoModelForMaskedLM",
            block_sizes=[1, 1],
            d_model=16,
            n_head=2,
            d_head=8,
            d_inner=24,
        )
    ),
    "gpt2": text(gpt2, "transformer.h.0.mlp.c_fc"),
    "gpt2, padded on the left": text(gpt2, pads_left=True),
    "llama, padded on the left": text(llama, "model.layers.1.mlp.down_proj:input", pads_left=True),
    "opt": text(
        of_transformers("opt", ffn_dim=24, word_embed_proj_dim=16, **TEXT), "decoder.layers.*.fc1"
    ),
    "mamba": text(of_transformers("mamba", state_size=4, **TEXT)),
    # Mixtures of experts
    "mixtral": text(of_transformers("mixtral", **CAUSAL | EXPERTS), "layers.*.*.gate"),
    "olmoe": text(of_transformers("olmoe", **CAUSAL | EXPERTS), "layers.*.mlp"),
    "switch_transformers": translation(
        of_transformers(
            "switch_transformers",
            num_layers=2,
            num_decoder_layers=2,
            num_sparse_encoder_layers=1,
            num_sparse_decoder_layers=1,
            num_experts=2,
            **T5,
        )
    ),
    # Encoder-decoder
    "t5": translation(t5),
    "bart": translation(of_transformers("bart", **BOTH_SIDES)),
    "whisper": whisper(),
    # Speech
    "wav2vec2": speech("wav2vec2", feat_extract_norm="layer", do_stable_layer_norm=True),
    "hubert": speech("hubert"),
    "wavlm": speech("wavlm"),
    "audio-spectrogram-transformer": image(
        of_transformers("audio-spectrogram-transformer", num_mel_bins=32, max_length=64, **SMALL),
        shape=(64, 32),
        key="input_values",
    ),
    # Images
    "vit": pixels(of_transformers("vit", **IMAGES)),
    "dinov2_with_registers": pixels(of_transformers("dinov2_with_registers", **IMAGES)),
    "swin": pixels(
        of_transformers(
            "swin",
            image_size=32,
            patch_size=2,
            embed_dim=16,
            depths=[2, 2],
            num_heads=[2, 2],
            window_size=4,
        ),
        "encoder.layers.0.blocks.1",
    ),
    "convnext": pixels(
        of_transformers("convnext", hidden_sizes=[8, 16], depths=[2, 2], num_stages=2),
        "encoder.stages.0.layers.0.pwconv2",
        channels_last=lambda name: "pwconv" in name,
    ),
    "segformer": pixels(of_transformers("segformer"), shape=(3, 64, 64)),
    "timm resnet18": image(of_timm("resnet18")),
    "timm swin": image(
        of_timm(
            "swin_tiny_patch4_window7_224",
            img_size=64,
            embed_dim=16,
            depths=(2, 2),
            num_heads=(2, 2),
            window_size=4,
        ),
        "layers.0.blocks.0.attn",
        shape=(3, 64, 64),
        channels_last=lambda name: True,
    ),
    "timm mixer": image(of_timm("mixer_s16_224", img_size=64), shape=(3, 64, 64)),
    "timm levit": image(of_timm("levit_128s"), shape=(3, 224, 224)),
    "torchvision mobilenet_v3": image(of_torchvision("mobilenet_v3_small"), shape=(3, 64, 64)),
    "torchvision densenet": image(of_torchvision("densenet121")),
    "torchvision swin": image(of_torchvision("swin_t"), channels_last=lambda name: True),
    # Video
    "videomae": pixels(of_transformers("videomae", num_frames=4, **IMAGES), shape=(4, 3, 32, 32)),
    "timesformer": pixels(
        of_transformers("timesformer", num_frames=4, **IMAGES),
        "encoder.layer.0.temporal_attention",
        shape=(4, 3, 32, 32),
    ),
    "torchvision r3d": image(of_torchvision("r3d_18"), shape=(3, 4, 32, 32)),
    # Adapters
    "peft lora": text(
        with_peft(bert, "LoraConfig", target_modules=["query"], init_lora_weights=False)
    ),
    "peft prompt tuning": text(
        with_peft(llama, "PromptTuningConfig", task_type="CAUSAL_LM", num_virtual_tokens=3),
        run_alone=lambda model, given: model(given["input_ids"][None]),
    ),
    "peft lora on t5": translation(with_peft(t5, "LoraConfig", task_type="SEQ_2_SEQ_LM")),
}
