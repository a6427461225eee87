"""A hash table that numbers 64-bit keys a whole array at a time, by open addressing with linear probing.

An index of pandas or a join of Polars would build its table anew for every batch that adds a key.
"""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.core.arrays import Flags, Indices, blocks
from shelfcast.data.prepare.codes import grown

Keys = NDArray[np.uint64]
ODD = np.uint64(0x9E3779B97F4A7C15)  # multiplying by it spreads similar keys apart (Fibonacci hashing)


def is_first(numbers: Indices) -> Flags:
    """Where a value occurs for the first time."""
    return pl.Series(numbers).is_first_distinct().to_numpy()


class Numbering:
    """Keys are numbered from 0 in the order in which they are added."""

    def __init__(self) -> None:
        self.count = 0
        self._keys, self._slots = np.zeros(1, np.uint64), np.full(1 << 16, -1, np.int32)

    def find(self, keys: Keys) -> Indices:
        """-1 for a key that has no number."""
        at = self._first_slots(keys)
        found = self._slots.take(at)
        pending = np.flatnonzero((self._keys.take(found) != keys) & (found >= 0))
        at = at[pending]
        while len(pending):
            at = (at + 1) & (len(self._slots) - 1)
            found[pending] = there = self._slots[at]
            other = (self._keys[there] != keys[pending]) & (there >= 0)
            pending, at = pending[other], at[other]
        return found

    def number(self, keys: Keys) -> tuple[Indices, Indices]:
        """Adds the keys that are new. Returns all numbers, and where each new key first stands."""
        numbers = self.find(keys)
        unknown = np.flatnonzero(numbers < 0)
        if not len(unknown):
            return numbers, unknown
        new = unknown[is_first(keys[unknown])]
        self.add(keys[new])
        numbers[unknown] = self.find(keys[unknown])
        return numbers, new

    def add(self, keys: Keys) -> None:
        """`keys` are distinct and new."""
        first, self.count = self.count, self.count + len(keys)
        self._keys = grown(self._keys, self.count, 0)
        self._keys[first : self.count] = keys
        if 3 * self.count > len(self._slots):  # a fuller table makes for long searches
            first, self._slots = 0, np.full(1 << (4 * self.count).bit_length(), -1, np.int32)
        for block in blocks(self.count - first, 1):
            numbers = np.arange(first + block.start, first + block.stop, dtype=np.int32)
            at = self._first_slots(self._keys[numbers])
            while len(numbers):
                free = self._slots[at] < 0
                self._slots[at[free]] = numbers[free]
                lost = self._slots[at] != numbers
                numbers, at = numbers[lost], (at[lost] + 1) & (len(self._slots) - 1)

    def _first_slots(self, keys: Keys) -> Indices:
        spread = keys * ODD
        spread >>= np.uint64(65 - len(self._slots).bit_length())
        return spread.view(np.int64)
