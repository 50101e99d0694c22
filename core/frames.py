"""What the analysis says about one hop. Field names are those of the JSON output.

x is front, y left and z up. Azimuth is counter-clockwise from the front, in (-180, 180], and elevation is positive up.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Reflection:
    """An early reflection.

    Attributes:
        id: Stays with it, and is unique within its source.
        delay_ms: After its source's direct sound: 0.6 to 30.
        gain: Linear, against the direct sound.
        confidence: The probability that it is within 15 degrees and 0.25 ms of a real echo.
        wall: The id of the wall that it came off in one bounce, or None.
    """

    id: int
    azimuth_deg: float
    elevation_deg: float
    delay_ms: float
    gain: float
    confidence: float
    wall: int | None = None


@dataclass(frozen=True)
class Source:
    """A sound source. What is not known is None.

    Attributes:
        id: That of its seat. It comes back after any pause.
        confidence: A weight from 0 to 1 to fade by, and no probability.
        uncertainty_deg: The true direction is within this in about 68% of frames.
        distance_m: Given only if it is likely to be within 25%.
        reflections: Up to 16, the strongest first.
        level_db: The RMS level of its own sound over the 64 ms window, in dBFS.
        channel: Its stem, from 1.
        active: Whether it sounds now.
        steady: Whether it is a noise with no onsets, such as a fan. A held note of a singer is not.
        name: Its seat's.
        voice: Whether what sounds there now is a person, speaking or singing. The published methods do not say.
    """

    id: int
    azimuth_deg: float
    elevation_deg: float
    confidence: float
    uncertainty_deg: float | None
    distance_m: float | None
    reflections: tuple[Reflection, ...]
    level_db: float | None = None
    channel: int | None = None
    active: bool = True
    steady: bool = False
    name: str | None = None
    voice: bool | None = None

    @property
    def is_voice(self) -> bool:
        """Whether it is a voice. Where that is not known, any sound but a steady noise counts as one."""
        return not self.steady if self.voice is None else self.voice


@dataclass(frozen=True)
class Wall:
    """A reflecting plane: the points p with `normal` . p = `distance_m`, the microphone being at the origin."""

    id: int
    normal: tuple[float, float, float]
    azimuth_deg: float
    elevation_deg: float
    distance_m: float
    confidence: float


@dataclass(frozen=True)
class Frame:
    """The scene at `time_s`, the end of the newest window. The most prominent source comes first.

    Attributes:
        rt60_s: The room's reverberation time, as the mean of the octaves at 500 and 1,000 Hz. It is None until it is
            likely to be within 25%.
    """

    frame: int
    time_s: float
    sources: tuple[Source, ...]
    walls: tuple[Wall, ...] = ()
    rt60_s: float | None = None
