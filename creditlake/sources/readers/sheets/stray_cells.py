"""Find the few cells that lie far from everything else on a sheet."""

import numpy as np

_MAX_STRAY_CELLS = 20
_MIN_EMPTY_ROWS = 100
_MIN_EMPTY_COLUMNS = 10


def is_stray(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return whether each filled cell, given by its row and column, is a stray."""
    is_far_right = _is_beyond_gap(columns, _MIN_EMPTY_COLUMNS)
    is_far_down = _is_beyond_gap(rows, _MIN_EMPTY_ROWS)
    # Several cells in one row are a record, however far down it is.
    far_rows, cell_counts = np.unique(rows[is_far_down & ~is_far_right], return_counts=True)
    return is_far_right | np.isin(rows, far_rows[cell_counts == 1])


def _is_beyond_gap(positions: np.ndarray, min_gap: int) -> np.ndarray:
    used, counts = np.unique(positions, return_counts=True)
    counts_beyond = len(positions) - counts.cumsum()[:-1]
    is_cut = (np.diff(used) > min_gap) & (counts_beyond <= _MAX_STRAY_CELLS) & (counts_beyond * 3 < len(positions))
    return positions > used[is_cut.argmax()] if is_cut.any() else np.zeros(len(positions), dtype=bool)
