"""What reading all layers of DistilBERT costs, and that watching it in a Trainer changes nothing.

    python scripts/benchmarks/reading.py

It needs the treebank, and `pip install ".[huggingface]"`.
"""

import contextlib
import io
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pretrained
import torch
import transformers

from lightning_gmmmi import collect_activations
from lightning_gmmmi.huggingface import LatentMITrainerCallback

N_SENTENCES, N_ROUNDS = 400, 3


def seconds_of(work: Callable[[], object]) -> float:
    """Of the processor, so that other work on the machine does not count."""
    start = time.process_time()
    with contextlib.redirect_stderr(io.StringIO()):
        work()
    return time.process_time() - start


def cost_of_reading() -> None:
    text = pretrained.sentences()[:N_SENTENCES]
    model, batches = pretrained.tagged_batches(pretrained.BERT, text)

    @torch.no_grad()
    def plain() -> None:
        for batch in batches:
            model(batch["input_ids"], attention_mask=batch["attention_mask"])

    plain()
    plain_seconds, ratios = [seconds_of(plain)], defaultdict(list)
    for rows, factor in [("sentence", "news"), ("word", "tag")] * N_ROUNDS:
        ours = seconds_of(partial(collect_activations, model, batches, factors=factor))
        plain_seconds.append(seconds_of(plain))
        ratios[rows].append(ours / np.mean(plain_seconds[-2:]))
    for rows, own in ratios.items():
        print(
            f"a row for each {rows}: {np.median(own):.2f} times the plain forward pass "
            f"({min(own):.2f} to {max(own):.2f}), which took {np.median(plain_seconds):.1f} s",
            flush=True,
        )


def fine_tuned(folder: str, *callbacks: Any, checkpoint: str | None = None) -> torch.nn.Module:
    """To tell news from Wikipedia, for three epochs of four steps."""
    tokenizer = transformers.AutoTokenizer.from_pretrained(pretrained.BERT)
    random = np.random.default_rng(0)
    items = [
        {
            **tokenizer(each.words, is_split_into_words=True),
            "labels": int(each.is_news),
            "verbs": each.tags.count("VERB"),
            "random": int(random.integers(4)),
        }
        for each in pretrained.sentences()[: 32 + 200]
    ]
    torch.manual_seed(0)
    model = transformers.AutoModelForSequenceClassification.from_pretrained(pretrained.BERT)
    schedule: dict[str, Any] = {"eval_strategy": "epoch", "save_strategy": "epoch"}
    args = transformers.TrainingArguments(folder, disable_tqdm=True, use_cpu=True, **schedule)
    collator = transformers.DataCollatorWithPadding(tokenizer)
    trainer = transformers.Trainer(
        model, args, collator, items[:32], items[32:], callbacks=list(callbacks)
    )
    with contextlib.redirect_stdout(io.StringIO()):
        trainer.train(resume_from_checkpoint=checkpoint)
    return model


def harmlessness() -> None:
    options: dict[str, Any] = {"layers": "auto", "factors": ["labels", "verbs", "random"]}
    whole, resumed = (LatentMITrainerCallback(**options) for _ in range(2))
    with tempfile.TemporaryDirectory() as folder:
        plain = fine_tuned(folder)
    with tempfile.TemporaryDirectory() as folder:
        watched = fine_tuned(folder, whole)
        before = [repr(each) for each in whole.history]
        again = fine_tuned(folder, resumed, checkpoint=f"{folder}/checkpoint-8")
        for name, model in ("with the callback", watched), ("resumed with it", again):
            is_same = all(map(torch.equal, plain.parameters(), model.parameters()))
            print(f"{name}: {'the same weights' if is_same else 'OTHER WEIGHTS'}")
        is_whole = before == [repr(each) for each in resumed.history]
        steps = [each.step for each in resumed.history]
        print(f"resumed history: steps {steps}, {'as without a break' if is_whole else 'CHANGED'}")
        print(resumed.history[-1])


if __name__ == "__main__":
    transformers.logging.set_verbosity_error()
    torch.set_num_threads(1)
    cost_of_reading()
    harmlessness()
