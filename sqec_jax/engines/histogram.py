"""The bins in which every engine counts reaction times.

Times below 128 ticks have a bin each. Above, each doubling has 64 bins, so the middle of a bin is
within 1/128 of every time in it.
"""

from __future__ import annotations

import numpy as np

BIN_BITS = 6
BINS = 64 - BIN_BITS << BIN_BITS
RELATIVE_ERROR = 2.0 ** -(BIN_BITS + 1)


def bin_of(ticks: int) -> int:
    shift = max(ticks.bit_length() - 1 - BIN_BITS, 0)
    return (shift << BIN_BITS) + (ticks >> shift)


def quantile(histogram: np.ndarray, longest: np.ndarray, share: float) -> np.ndarray:
    """The least time, in ticks, that `share` of the counts do not exceed: its bin's middle."""
    running = np.cumsum(histogram, axis=-1)
    # Rounding first keeps 0.99 × 100 from asking for the 100th count.
    rank = np.ceil(np.round(share * running[..., -1:], 6))
    index = np.argmax(running >= rank, axis=-1)
    shift = np.maximum((index >> BIN_BITS) - 1, 0)
    start = index - (shift << BIN_BITS) << shift
    return np.minimum(start + ((1 << shift) - 1) / 2, longest)
