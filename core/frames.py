"""What the analysis says about one hop. Field names are those of the JSON output."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Reflection:
    """An early reflection. Delay and linear gain are relative to its source's direct sound.

    `wall` is the id of the wall that it came off in one bounce, or None.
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
    """A sound source, with its reflections from the strongest down. What is not known is None."""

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
    """The scene at `time_s`, the end of the newest window. The most prominent source comes first."""

    frame: int
    time_s: float
    sources: tuple[Source, ...]
    walls: tuple[Wall, ...] = ()
