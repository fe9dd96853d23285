"""Activations of pretrained models on real text and images. Needs `pip install ".[examples]"`."""

from dataclasses import dataclass

import numpy as np
import paper_data
import torch

TREEBANK = paper_data.FOLDER / "treebank" / "en_pud-ud-test.conllu"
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


@torch.no_grad()
def tokens(name: str, text: list[Sentence]) -> Tokens:
    from transformers import AutoModel, AutoTokenizer

    tokenizer = AutoTokenizer.from_pretrained(name, add_prefix_space=True)
    tokenizer.pad_token = tokenizer.pad_token or tokenizer.eos_token
    model, parts = AutoModel.from_pretrained(name).eval(), []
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
    import timm.data

    with np.load(paper_data.FOLDER / "dsprites" / "dsprites_subset.npz") as file:
        rng = np.random.default_rng(0)
        source = rng.permutation(len(file["latents_classes"]))[:n_images].repeat(n_views)
        images, factors = file["imgs"][source], file["latents_classes"][source]
    images = images * rng.uniform(0.8, 1, (len(source), 1, 1)) + rng.normal(0, 0.01, images.shape)
    model = timm.create_model(RESNET, pretrained=True, num_classes=0).eval()
    usual = timm.data.resolve_model_data_config(model)
    mean, std = (torch.tensor(usual[key])[:, None, None] for key in ("mean", "std"))
    batches = ((torch.from_numpy(images).float()[:, None] - mean) / std).split(100)
    return torch.cat([model(batch) for batch in batches]).numpy(), factors, source
