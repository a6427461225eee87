"""Every model that learns from the user's sales passes the checks that users run on their own."""

import functools
import json

import pytest

from shelfcast.core.catalog import MODELS
from shelfcast.testing import CHECKS, Subject

TRAINED = [name for name in MODELS if name != "chronos"]  # which has its own tests


@functools.cache  # several checks share a fit
def subject(name):
    return Subject.of(name, {"batch_size": 32} if "batch_size" in MODELS[name].defaults else None)


@pytest.mark.parametrize(("name", "check"), [(name, one) for name in TRAINED for one in subject(name).checks])
def test_it_passes(name, check):
    CHECKS[check](subject(name))


@pytest.mark.parametrize("name", TRAINED)
def test_it_gives_up_on_no_odd_series_and_stores_plain_data(name):
    model, _, result = subject(name).odd
    assert not result.fallbacks
    files = model.save()
    assert {file.rpartition(".")[2] for file in files} <= {"json", "txt", "safetensors"}
    assert all(json.loads(content) for file, content in files.items() if file.endswith(".json"))
