from dataclasses import replace

import numpy as np

from shelfcast.core.catalog import MODELS, PRESETS
from shelfcast.forecast.models.base import Setup, create_model
from shelfcast.forecast.models.rolling import roll
from shelfcast.forecast.models.structural import Structural
from shelfcast.forecast.segment.pools import Pool
from shelfcast.testing import structured


def make_model(name, steps=30, settings=None, **setup):
    preset = replace(PRESETS["fast"], training_rows=10_000, trees=60, neural_steps=steps)
    small = {"batch_size": 32} if MODELS[name].neural else {}
    return create_model(name, Setup(MODELS[name], preset, small | (settings or {}), **setup))


def rolled(model, panel, origins=None, **options):
    if isinstance(model, Structural) and panel.structure is None:
        panel = structured(panel, origins)
    segments = np.where(np.arange(panel.length) >= panel.start[:, None], 0, -1).astype(np.int8)
    pool = Pool(segments, ["smooth"], np.ones(len(segments), bool))
    return list(roll(model, panel, pool, origins or [panel.length], **options))


def counts(series=20, length=80, mean=10):
    return np.random.default_rng(0).poisson(mean, (series, length)).astype(float)
