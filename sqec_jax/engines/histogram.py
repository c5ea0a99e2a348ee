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


def width_at(ticks: int) -> int:
    """Of the bin that holds this time."""
    return 1 << max(ticks.bit_length() - 1 - BIN_BITS, 0)


def quantile(histogram: np.ndarray, longest: np.ndarray, share: float) -> np.ndarray:
    """The least time, in ticks, that `share` of the counts do not exceed: its bin's middle."""
    running = np.cumsum(histogram, axis=-1)
    # Rounding first keeps 0.99 × 100 from asking for the 100th count.
    rank = np.ceil(np.round(share * running[..., -1:], 6))
    start, last = _ends_of(np.argmax(running >= rank, axis=-1))
    return np.minimum(start + (last - start) / 2, longest)


def interpolated(
    histogram: np.ndarray, longest: np.ndarray, share: float, width: int = 1
) -> np.ndarray:
    """As `quantile`, with each bin's counts spread evenly over it. NaN where there are none.

    Bins narrower than `width` are taken in pairs. Many equal times are misplaced by a share of a
    bin, which cancels in a difference only if both its bins are equally wide.
    """
    running = np.cumsum(histogram, axis=-1)
    rank = np.round(share * running[..., -1], 6)
    index = np.argmax(running >= rank[..., None], axis=-1)
    start, last = _ends_of(index)
    is_narrow = 1 * (last - start + 1 < width)
    first, final = index & ~is_narrow, index | is_narrow
    before, through = (
        np.take_along_axis(counts, at[..., None], -1)[..., 0]
        for counts, at in ((running - histogram, first), (running, final))
    )
    beyond = (through - rank) / np.where(through > before, through - before, np.nan)
    start, last = _ends_of(first)[0], np.minimum(_ends_of(final)[1], longest)
    return last - beyond * (last - start)


def _ends_of(index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last tick of each bin."""
    shift = np.maximum((index >> BIN_BITS) - 1, 0)
    start = index - (shift << BIN_BITS) << shift
    return start, start + ((1 << shift) - 1)
