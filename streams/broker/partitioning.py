"""Which partition each key belongs to, as Java's producer decides it. aiokafka hashes a key in Python, byte by byte."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_SEED, _MULTIPLIER = 0x9747B28C, np.uint32(0x5BD1E995)
_AT_ONCE = 1000  # Each key takes as much memory as the longest.


def key_hashes(keys: Sequence[bytes]) -> list[int]:
    """The lower 31 bits of each key's MurmurHash2. The partition is that, modulo the number of partitions."""
    return [hashed for at in range(0, len(keys), _AT_ONCE) for hashed in _murmur2(keys[at : at + _AT_ONCE]).tolist()]


def _murmur2(keys: Sequence[bytes]) -> NDArray[np.uint32]:
    lengths = np.fromiter(map(len, keys), np.uint32, len(keys))
    whole_words, width = lengths // 4, int(lengths.max()) // 4 + 1
    words = np.array(keys, f"S{4 * width}").view("<u4").reshape(len(keys), width)  # Padded with zeros.
    mixed = words * _MULTIPLIER
    mixed = (mixed ^ (mixed >> 24)) * _MULTIPLIER
    hashes = lengths ^ np.uint32(_SEED)
    for at in range(width - 1):
        hashes = np.where(at < whole_words, (hashes * _MULTIPLIER) ^ mixed[:, at], hashes)
    hashes = np.where(lengths % 4, (hashes ^ words[np.arange(len(keys)), whole_words]) * _MULTIPLIER, hashes)
    hashes = (hashes ^ (hashes >> 13)) * _MULTIPLIER
    return np.asarray((hashes ^ (hashes >> 15)) & 0x7FFFFFFF, np.uint32)
