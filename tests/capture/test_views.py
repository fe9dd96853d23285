"""Self-supervised models: their views are no factors, and their target is no encoder."""

from collections import OrderedDict
from copy import deepcopy

import numpy as np
import pytest
import torch
import toys
from torch import nn
from torch.utils.data import DataLoader

GENERATOR = torch.Generator().manual_seed(0)
LABELS = torch.randint(2, (300,), generator=GENERATOR)
FIRST, SECOND = LABELS[:, None] + torch.randn(2, 300, 3, generator=GENERATOR)


def validated(module, *columns, pack=lambda *items: items, **options):
    rows = [pack(*items) for items in zip(*columns, strict=True)]
    return toys.validated(module, DataLoader(rows, 50), config=toys.COUNTED, **options)


def with_step(step):
    return toys.holding(
        lambda module, batch: step(module.backbone, batch), backbone=nn.Linear(3, 2)
    )


STEPS = {
    "stacked": lambda encode, batch: encode(torch.cat(batch[:2])),
    "one after the other": lambda encode, batch: [encode(view) for view in batch[:2]],
    "only the first": lambda encode, batch: encode(batch[0]),
}


@pytest.mark.parametrize("step", STEPS)
def test_the_label_after_two_views_is_the_factor(step):
    evaluation, (warning,) = validated(with_step(STEPS[step]), FIRST, SECOND, LABELS)
    assert evaluation.latent_factor.categorical == (True,)
    assert warning.startswith("Only a view")


@pytest.mark.parametrize("step", list(STEPS)[:2])
def test_two_views_alone_have_no_factors(step):
    evaluation, (warning,) = validated(with_step(STEPS[step]), FIRST, SECOND)
    assert evaluation.latent_factor is None
    assert warning.startswith("Only a view")


def test_views_in_a_dict():
    module = with_step(lambda encode, batch: (encode(batch["b"]), encode(batch["a"])))
    as_dict = lambda a, b, label: {"a": a, "b": b, "label": label}  # noqa: E731
    evaluation, (warning,) = validated(module, FIRST, SECOND, LABELS, pack=as_dict)
    expected, _ = validated(module, FIRST, FIRST, LABELS, pack=as_dict)
    assert evaluation.latent_factor == expected.latent_factor
    assert warning.startswith("Only a view")


def test_a_view_that_the_step_makes():
    module = with_step(lambda encode, batch: encode(batch[0] + torch.randn_like(batch[0])))
    assert validated(module, FIRST, LABELS)[1][0].startswith("Only a view")


def test_equal_views_and_named_factors_need_no_warning():
    module = with_step(STEPS["one after the other"])
    evaluation, warned = validated(module, FIRST, FIRST, LABELS)
    assert (evaluation.latent_factor.categorical, warned) == ((True,), [])
    evaluation, warned = validated(
        with_step(STEPS["only the first"]), FIRST, SECOND, LABELS, factors=1
    )
    assert (evaluation.latent_factor.shape, warned) == ((2, 3), [])


@pytest.mark.parametrize(
    ("learner", "follower", "is_frozen"),
    [
        ("online_encoder", "target_encoder", False),
        ("encoder_q", "encoder_k", False),
        ("student", "teacher", False),
        ("online_backbone", "backbone", True),
        ("target_encoder", "online_encoder", True),  # what it does counts, not its name
    ],
)
def test_of_two_encoders_the_one_that_learns_is_read(learner, follower, is_frozen):
    torch.manual_seed(0)
    part = nn.Linear(3, 2)
    copy = deepcopy(part).requires_grad_(not is_frozen)
    nn.init.zeros_(copy.weight)
    module = toys.holding(**{follower: copy, learner: part})
    found, _ = validated(module, FIRST, LABELS)
    named, _ = validated(module, FIRST, LABELS, encode=lambda module, batch: part(batch[0]))
    assert np.array_equal(found.latent_factor.mean, named.latent_factor.mean)
    assert found.latent_factor.mean.max() > 0


def test_the_backbone_of_an_online_network_is_read_without_its_projector(capsys):
    online = nn.Sequential(OrderedDict(backbone=nn.Linear(3, 2), projector=nn.Linear(2, 5)))
    module = toys.holding(target=deepcopy(online).requires_grad_(False), online=online)
    validated(module, FIRST, LABELS)
    assert "2 latent(s) from the submodule 'online.backbone'" in capsys.readouterr().err


def test_a_second_encoder_that_learns_too_changes_nothing(capsys):
    validated(toys.holding(other_encoder=nn.Linear(3, 2), encoder=nn.Linear(3, 2)), FIRST, LABELS)
    assert "from the submodule 'encoder'" in capsys.readouterr().err
