import itertools

import numpy as np
import polars as pl
import pytest

from shelfcast.core.errors import UserError
from shelfcast.core.hierarchy import matching
from shelfcast.decide.overrides import apply_overrides

KEYS = ["store", "item"]
SERIES = pl.DataFrame([(store, item) for store in "st" for item in "abc"], KEYS, orient="row")
MEANS = np.array([10.0, 20, 30, 1, 3, 0])[:, None].repeat(2, 1)


def table(*rows):
    schema = dict.fromkeys(KEYS, pl.String) | {"set": pl.Float64, "scale": pl.Float64}
    where = pl.format("line {}", pl.int_range(pl.len()) + 2)
    return pl.DataFrame(rows, schema).with_columns(
        start=0, end=0, author=pl.lit("A"), reason=pl.lit("r"), _where=where
    )


def first_step(*rows, means=MEANS):
    final = apply_overrides(
        table(*rows), SERIES, KEYS, means, np.ones(6, bool), ["2025-03-03", "2025-03-10", "2025-03-17"]
    )
    np.testing.assert_array_equal(final[:, 1], means[:, 1])
    return final[:, 0]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([{"store": "s", "scale": 1.5}], [15, 30, 45, 1, 3, 0]),
        ([{"item": "a", "set": 0}], [0, 20, 30, 0, 3, 0]),
        ([{"set": 128}], [20, 40, 60, 2, 6, 0]),
        ([{"store": "s", "set": 60}, {"store": "s", "item": "a", "set": 35}], [35, 10, 15, 1, 3, 0]),
        ([{"store": "s", "set": 60}, {"store": "s", "item": "a", "set": 60}], [60, 0, 0, 1, 3, 0]),
        ([{"store": "s", "set": 30}, {"store": "s", "scale": 0.5}], [5, 10, 15, 1, 3, 0]),
        ([{"store": "t", "item": "c", "set": 7}], [10, 20, 30, 1, 3, 7]),
    ],
)
def test_hand_worked_cases(rows, expected):
    np.testing.assert_allclose(first_step(*rows), expected, atol=1e-9)


def least_change(means, sums, targets):
    """The exact optimum, by brute force: each choice of the series that are zero has a closed form."""
    feasible = []
    for free in itertools.product([0, 1], repeat=len(means)):
        start, spread = means * free, np.sqrt(means) * free
        values = start + spread * np.linalg.lstsq(sums * spread, targets - sums @ start)[0]
        if values.min() > -1e-10 and np.allclose(sums @ values, targets, rtol=0, atol=1e-10):
            feasible.append(values)
    return min(feasible, key=lambda values: ((values - means) ** 2 / means).sum())


@pytest.mark.parametrize("seed", range(25))
def test_crossed_overrides_hold_exactly_with_the_least_change(seed):
    rng = np.random.default_rng(seed)
    means, possible = rng.lognormal(0, 1.5, (6, 2)), rng.lognormal(0, 2, 6) * (rng.random(6) < 0.6)
    nodes = [{}, {"store": "s"}, {"store": "t"}, {"item": "a"}, {"item": "b"}, {"store": "t", "item": "c"}]
    nodes = [nodes[n] for n in rng.permutation(6)[:4]]
    sums = matching(table(*({"set": 0} | node for node in nodes)), SERIES, KEYS).toarray()
    final = first_step(
        *(node | {"set": value} for node, value in zip(nodes, sums @ possible, strict=True)), means=means
    )
    np.testing.assert_allclose(sums @ final, sums @ possible, rtol=1e-10, atol=1e-10)
    assert final.min() >= 0
    np.testing.assert_allclose(final, least_change(means[:, 0], sums, sums @ possible), atol=1e-8)


@pytest.mark.parametrize(
    ("rows", "lines"),
    [
        ([{"store": "s", "set": 5}, {"store": "t", "set": 1}, {"store": "s", "item": "a", "set": 6}], [2, 4]),
        ([{"item": "a", "set": 5}, {"item": "b", "set": 5}, {"item": "a", "scale": 2}], [2, 4]),
        (
            [{"set": 9}, {"store": "s", "set": 5}, {"item": "b", "set": 1}, {"store": "t", "set": 5}],
            [2, 3, 5],
        ),
    ],
)
def test_a_contradiction_names_its_overrides_and_no_other(rows, lines):
    with pytest.raises(UserError, match="contradict each other on 2025-03-03") as error:
        first_step(*rows)
    assert [n for n in range(2, 7) if f"line {n}, by A" in str(error.value)] == lines
