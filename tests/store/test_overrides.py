"""The planners' overrides outlive the loss of an object, and a fault at any write."""

import contextlib
import itertools
import json

import pytest

from shelfcast.core.errors import Unavailable, UserError
from shelfcast.store import layout
from shelfcast.store.folder import FolderStore
from shelfcast.store.journal import in_force
from shelfcast.store.overrides import read_overrides, save, withdraw

MAIN, COPY = "shop/overrides.json", "shop/overrides.copy.json"
DAMAGE = [None, b"", b'{"overrides": [{"id"', b"[]", b'{"overrides": [{"id": "1"}]}', b"\xff\xfe\x00"]


def proposed(**fields):
    dates = {"cutoff": "2024-01-01", "frequency": "weekly", "start": "2024-01-08", "end": "2024-01-08"}
    return dates | {"node": {}, "set": None, "scale": None, "author": "A", "reason": "r"} | fields


def add(store, **fields):
    return save(store, "shop", [proposed(**fields)], lambda others: None)[0]["id"]


def standing(store):
    return [one["id"] for one in in_force(read_overrides(store, "shop"))]


def spoil(store, key, content):
    store.delete([key]) if content is None else store.write(key, content)


def of_earlier_release(store, *scales):
    times = {"saved": "2024-01-02T00:00:00+00:00", "withdrawn": None, "withdrawn_by": None}
    overrides = [proposed(id=str(n), scale=scale) | times for n, scale in enumerate(scales)]
    store.write(MAIN, layout.encode({"format_version": 1, "overrides": overrides}))


class Failing(FolderStore):
    """One write fails, before or after it has taken effect."""

    def __init__(self, root, number, after):
        super().__init__(root)
        self.left, self.after = number, after

    def write(self, key, content):
        self.left -= 1
        if self.left or self.after:
            super().write(key, content)
        if not self.left:
            raise Unavailable("The disk is full.")


@pytest.fixture
def store(tmp_path):
    return FolderStore(tmp_path)


@pytest.mark.parametrize("content", DAMAGE)
def test_either_object_restores_the_other(store, content):
    first, second = add(store, set=1), add(store, set=2)
    withdraw(store, "shop", first, "B")
    whole = store.read(MAIN)
    for key in (MAIN, COPY):
        spoil(store, key, content)
        assert (standing(store), store.read(key)) == ([second], whole)
    kept = [store.read(key) for key in store.keys("shop") if "damaged" in key]
    assert kept == [content] * 2 * (content is not None)


def test_an_old_backup_loses_nothing_and_a_reader_need_not_write(store):
    first, backup = add(store, set=1), store.read(MAIN)
    second = add(store, set=2)
    withdraw(store, "shop", first, "B")
    store.write(MAIN, backup)
    assert standing(Failing(store.root, 1, after=False)) == [second]


@pytest.mark.parametrize("content", DAMAGE)
def test_without_a_copy_the_loss_stops_everything_and_says_how_to_go_on(store, content):
    pointer = {"cutoff": "1", "run_id": "1", "folder": "shop/runs/1/1", "withdrawn": []}
    store.write("shop/latest.json", json.dumps(pointer).encode())
    store.write("shop/runs/1/1/manifest.json", json.dumps({"inputs": {f"/moved/{MAIN}": ""}}).encode())
    spoil(store, MAIN, content)
    for attempt in (lambda: standing(store), lambda: add(store, set=1)):
        with pytest.raises(UserError, match="Restore it from a backup") as error:
            attempt()
        assert ("delete" not in str(error.value), store.read(MAIN)) == (True, content)
    store.write(MAIN, b'{"overrides": []}')
    assert [add(store, set=1)] == standing(store)


def test_an_earlier_releases_overrides_get_their_copy_when_they_are_first_read(store):
    of_earlier_release(store, 1.2)
    standing(store)
    store.delete([MAIN])
    assert standing(store) == ["0"]


def test_a_newer_format_is_no_damage(store):
    add(store, set=1)
    store.write(MAIN, b'{"format_version": 2}')
    with pytest.raises(UserError, match="Upgrade"):
        standing(store)


def test_twins_are_withdrawn_together_and_may_then_be_saved_again(store):
    of_earlier_release(store, 1.14, 1.2, 1 + 0.14)
    withdraw(store, "shop", "2", "B")
    again = add(store, scale=1.14)
    withdraw(store, "shop", "2", "B")  # a repeated request
    assert standing(store) == ["1", again]


@pytest.mark.parametrize(("after", "lost"), list(itertools.product([False, True], [MAIN, COPY])))
def test_a_fault_at_any_write_loses_nothing_that_was_acknowledged(tmp_path, after, lost):
    for number in range(1, 9):
        store, saved, withdrawn = Failing(tmp_path / str(number), number, after), {"0"}, set()
        of_earlier_release(FolderStore(store.root), 1.2)
        for units in (1, 2):
            with contextlib.suppress(Unavailable):
                saved.add(add(store, set=units))
        with contextlib.suppress(Unavailable):
            saved.remove("0")
            withdraw(store, "shop", "0", "B")
            withdrawn.add("0")
        store.delete([lost])
        found = set(standing(FolderStore(store.root)))
        assert saved <= found and not withdrawn & found
