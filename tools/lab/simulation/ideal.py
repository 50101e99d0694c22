"""Talkers who stand or walk in a bare room, as a perfect microphone hears them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gtvv.core.constants import RATE_HZ

from .room import Response, Room
from .scenes import Path
from .signals import synthetic_talker, with_noise

_STEP_SAMPLES = RATE_HZ // 20  # A walker's response is renewed this often.


@dataclass(frozen=True)
class Scene:
    """AmbiX audio at 16 kHz and where its talkers are."""

    room: Room
    paths: Sequence[Path]
    audio: np.ndarray

    def truth(self, time_s: float) -> list[Response]:
        """Each talker's direct sound and echoes at a moment."""
        return [self.room.response(path(time_s), 0) for path in self.paths]


def render_path(room: Room, path: Path, dry: np.ndarray, order: int) -> np.ndarray:
    """`dry` as heard from along `path`, cross-fading between the responses of successive places."""
    if all(np.array_equal(path(0), path(at / RATE_HZ)) for at in range(0, len(dry), _STEP_SAMPLES)):
        return room.response(path(0), order).render(dry)
    heard = np.zeros((len(dry), (order + 1) ** 2))
    for centre in range(0, len(dry) + _STEP_SAMPLES, _STEP_SAMPLES):
        span = np.arange(max(centre - _STEP_SAMPLES, 0), min(centre + _STEP_SAMPLES, len(dry)))
        response = room.response(path(centre / RATE_HZ), order)
        part = response.render(np.pad(dry[span] * (1 - abs(span - centre) / _STEP_SAMPLES), (0, len(response.ir))))
        heard[span[0] : span[0] + len(part)] += part[: len(dry) - span[0]]
    return heard


def talking(room: Room, paths: Sequence[Path], seconds: float, order: int, rng: np.random.Generator) -> Scene:
    """Synthetic talkers of equal level, 20 dB above diffuse noise."""
    parts = [render_path(room, path, synthetic_talker(seconds, rng), order) for path in paths]
    return Scene(room, paths, with_noise(np.sum([part / part[:, 0].std() for part in parts], axis=0), 20, rng))
