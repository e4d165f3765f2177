"""The checksum of a matrix's datasets. Unlike a CRC, it can be summed over any split into parts."""

import numpy as np

MODULUS = 2**64
_WORDS_AT_ONCE = 2**15  # they stay in the cache


def checksum(first: int, values: np.ndarray) -> int:
    """The share of the values from number `first` on in Σ (2n + 1) wₙ mod 2⁶⁴, over a dataset's
    32-bit words wₙ."""
    words = np.ascontiguousarray(values).view(np.uint32)
    before, result = int(first) * values.itemsize // words.itemsize, 0
    odd = np.arange(1, 2 * min(words.size, _WORDS_AT_ONCE), 2, dtype=np.uint64)
    for start in range(0, words.size, _WORDS_AT_ONCE):
        part = words[start : start + _WORDS_AT_ONCE].astype(np.uint64)
        result += int(odd[: part.size] @ part) + 2 * (before + start) * int(part.sum())
    return result % MODULUS
