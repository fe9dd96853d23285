"""Activations of pretrained models on real text and images. Needs `pip install ".[examples]"`."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import paper_data
import torch
from torch import Tensor, nn

TREEBANK = paper_data.FOLDER / "treebank" / "en_pud-ud-test.conllu"
SPRITES = paper_data.FOLDER / "dsprites" / "dsprites_subset.npz"
BERT, GPT2, RESNET = (
    "distilbert/distilbert-base-uncased",
    "distilbert/distilgpt2",
    "hf_hub:timm/resnet18.a1_in1k",
)


@dataclass(frozen=True)
class Sentence:
    is_news: bool
    words: list[str]
    tags: list[str]


@dataclass(frozen=True)
class Tokens:
    """A row for the first piece of each word."""

    layers: np.ndarray  # (layers, N, units); the first is the embedding
    sentence: np.ndarray  # (N,) its number
    tag: np.ndarray
    is_news: np.ndarray


def sentences() -> list[Sentence]:
    """All of the treebank, in a fixed random order."""
    found = []
    for block in TREEBANK.read_text("utf-8").strip().split("\n\n"):
        fields = [line.split("\t") for line in block.splitlines()]
        words = [each for each in fields if each[0].isdigit()]
        is_news = "# sent_id = n" in block
        found.append(Sentence(is_news, [each[1] for each in words], [each[3] for each in words]))
    return [found[index] for index in np.random.default_rng(0).permutation(len(found))]


def _language_model(name: str) -> tuple[nn.Module, Any]:
    from transformers import AutoModel, AutoTokenizer

    tokenizer = AutoTokenizer.from_pretrained(name, add_prefix_space=True)
    tokenizer.pad_token = tokenizer.pad_token or tokenizer.eos_token
    return AutoModel.from_pretrained(name).eval(), tokenizer


def tagged_batches(name: str, text: list[Sentence]) -> tuple[nn.Module, list[dict[str, Tensor]]]:
    """With a tag for each word's first piece. A sentence also gets one of 10 labels at random."""
    (model, tokenizer), batches = _language_model(name), []
    tags = sorted({tag for each in text for tag in each.tags})
    random = np.random.default_rng(0).integers(10, size=len(text))
    for numbers in np.array_split(np.arange(len(text)), len(text) // 20):
        words = [text[number].words for number in numbers]
        batch = tokenizer(words, is_split_into_words=True, padding=True, return_tensors="pt")
        labels = torch.full_like(batch["input_ids"], -100)
        for row, number in enumerate(numbers):
            for index, tag in enumerate(text[number].tags):
                labels[row, batch.word_ids(row).index(index)] = tags.index(tag)
        news = [int(text[number].is_news) for number in numbers]
        of_sentences = {"news": news, "random": random[numbers], "sentence": numbers}
        batches.append(
            {**batch, "tag": labels} | {k: torch.tensor(v) for k, v in of_sentences.items()}
        )
    return model, batches


def sprite_batches(n_images: int) -> tuple[nn.Module, list[tuple[Tensor, dict[str, Tensor]]]]:
    with np.load(SPRITES) as file:
        chosen = np.random.default_rng(0).permutation(len(file["latents_classes"]))[:n_images]
        images, classes = file["imgs"][chosen], torch.from_numpy(file["latents_classes"][chosen])
    model, inputs = _image_model(images)
    names = "shape", "scale", "orientation", "x", "y"
    factors = (dict(zip(names, part.T, strict=True)) for part in classes.split(100))
    return model, list(zip(inputs, factors, strict=True))


@torch.no_grad()
def outputs_of(
    model: nn.Module, batches: list[Any], layers: list[str]
) -> Iterator[tuple[Any, dict[str, Tensor]]]:
    """Each batch, and the outputs of these layers, taken with plain hooks."""
    outputs: dict[str, Tensor] = {}

    def keep(name: str, layer: nn.Module, inputs: Any, output: Any) -> None:
        outputs[name] = output[0] if isinstance(output, tuple) else output

    for name in layers:
        model.get_submodule(name).register_forward_hook(partial(keep, name))
    for batch in batches:
        if isinstance(batch, dict):
            model(batch["input_ids"], attention_mask=batch["attention_mask"])
        else:
            model(batch[0])
        yield batch, dict(outputs)


@torch.no_grad()
def tokens(name: str, text: list[Sentence]) -> Tokens:
    (model, tokenizer), parts = _language_model(name), []
    for first in range(0, len(text), 20):
        words = [each.words for each in text[first : first + 20]]
        batch = tokenizer(words, is_split_into_words=True, padding=True, return_tensors="pt")
        states = torch.stack(model(**batch, output_hidden_states=True).hidden_states)
        for row, own in enumerate(words):
            starts = [batch.word_ids(row).index(word) for word in range(len(own))]
            parts.append(states[:, row, starts])
    sentence = np.repeat(np.arange(len(text)), [len(each.words) for each in text])
    tags, is_news = np.concatenate([each.tags for each in text]), [each.is_news for each in text]
    return Tokens(torch.cat(parts, 1).numpy(), sentence, tags, np.array(is_news)[sentence])


@torch.no_grad()
def sprite_views(n_images: int, n_views: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """ResNet-18's 512 features of dSprites images, each with several brightnesses and noises.

    Gives the features, the five factors' classes, and the number of each row's image.
    """
    with np.load(SPRITES) as file:
        rng = np.random.default_rng(0)
        source = rng.permutation(len(file["latents_classes"]))[:n_images].repeat(n_views)
        images, factors = file["imgs"][source], file["latents_classes"][source]
    images = images * rng.uniform(0.8, 1, (len(source), 1, 1)) + rng.normal(0, 0.01, images.shape)
    model, batches = _image_model(images)
    return torch.cat([model(batch) for batch in batches]).numpy(), factors, source


def _image_model(images: np.ndarray) -> tuple[nn.Module, tuple[Tensor, ...]]:
    """With these images as its batches."""
    import timm.data

    model = timm.create_model(RESNET, pretrained=True, num_classes=0).eval()
    usual = timm.data.resolve_model_data_config(model)
    mean, std = (torch.tensor(usual[key])[:, None, None] for key in ("mean", "std"))
    return model, ((torch.from_numpy(images).float()[:, None] - mean) / std).split(100)
