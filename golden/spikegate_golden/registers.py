"""The settings bus: 16-bit words at 20-bit addresses.

0x00000 to 0x003FF  the link (descriptor, raw tap, triggers)
0x00400 upwards     the instrument's own blocks
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

ADDRESS_BITS = 20
WORD_BITS = 16
WORD_MASK = (1 << WORD_BITS) - 1


@dataclass(frozen=True)
class Register:
    """A word, or a table of words. A table's address is a multiple of its length rounded up to
    a power of two, so that the gateware decodes it from the high bits alone."""

    name: str
    address: int
    meaning: str
    words: int = 1

    def writes(self, values: ArrayLike, first: int = 0) -> np.ndarray:
        """(n, 2) rows of address and word. Negative values become two's complement."""
        words = np.asarray(values, np.int64).ravel()
        if first + len(words) > self.words:
            raise ValueError(f"{self.name} holds {self.words} words, not {first + len(words)}")
        if len(words) and not -(1 << WORD_BITS - 1) <= words.min() <= words.max() <= WORD_MASK:
            raise ValueError(f"{self.name} holds {WORD_BITS}-bit words")
        return np.column_stack([self.address + first + np.arange(len(words)), words & WORD_MASK])


def join_writes(parts: Iterable[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.empty((0, 2), np.int64), *parts])
