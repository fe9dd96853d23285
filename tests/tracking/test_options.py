import inspect
from dataclasses import fields

import pytest

from lightning_gmmmi import LatentMICallback, LatentMITracker, evaluate_model
from lightning_gmmmi.tracking.options import Options

SHARED = {field.name for field in fields(Options) if field.init} - {"blocking"}


def defaults(public):
    parameters = inspect.signature(public).parameters
    return {name: (parameters[name].default, parameters[name].annotation) for name in SHARED}


@pytest.mark.parametrize("public", [LatentMITracker, evaluate_model])
def test_each_signature_has_the_shared_options_with_the_callbacks_defaults(public):
    assert defaults(public) == defaults(LatentMICallback)
