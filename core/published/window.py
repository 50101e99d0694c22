"""Running sums over a sliding window of frames, without subtraction."""

import numpy as np

from ..numerics.jit import kernel

PARTS = 8


@kernel
def _close(newest: np.ndarray, parts: np.ndarray, place: int, total: np.ndarray) -> None:
    """Move `newest` to its `place` among the parts, and add them up."""
    line = parts[place]
    for i in range(len(total)):
        line[i] = newest[i]
        newest[i] = 0
    for i in range(len(total)):
        value = np.float32(0)
        for part in range(PARTS):
            value += parts[part, i]
        total[i] = value


class SlidingSums:
    """The window is PARTS closed parts and an open one, so its old end moves a part at a time.

    A frame leaves when its part is left out of a fresh sum. Nothing is ever subtracted, so the sums cannot drift
    or keep the residue of a loud frame, and the cost of a hop does not depend on the window's length.
    """

    def __init__(self, shape: tuple[int, ...], window_frames: int) -> None:
        self.closed = np.zeros(shape, np.float32)
        self.open = np.zeros(shape, np.float32)
        self._parts = np.full((PARTS, self.open.size), 0, np.float32)
        self._part_frames = -(-window_frames // PARTS)
        self._added = 0

    def begin_frame(self) -> int:
        """Make room for a frame to be added to `open`, and return the frames in the window with it."""
        finished, in_open = divmod(self._added, self._part_frames)
        if finished and not in_open:
            _close(self.open.ravel(), self._parts, finished % PARTS, self.closed.ravel())
        self._added += 1
        return min(finished, PARTS) * self._part_frames + in_open + 1

    def clear(self) -> None:
        """Empty the window."""
        for sums in (self.closed, self.open, self._parts):
            sums.fill(0)
        self._added = 0
