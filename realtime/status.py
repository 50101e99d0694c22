"""The service's health, as sinks are told it once a second."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Status:
    """The service's health. Counts are totals since the start."""

    state: str = "waiting"  # "waiting" or "running". The monitor's last status is "ended".
    load: float = 0.0  # The worker's busy time over the audio's duration, from 0 to 1.
    dropped_samples: int = 0
    device_overflows: int = 0  # Breaks in which the device lost an unknown number of samples.
    latency_s: float = 0.0  # The last second's longest time from a sample's arrival until its frame was handed over.
    pursuit_interval: int = 1
    restarts: int = 0
    send_errors: int = 0
    frames: int = 0
    input: str = ""
    warnings: tuple[str, ...] = ()
    dropped_changes: int = 0  # Control messages that were malformed, refused or too frequent.
    is_replay: bool = False
    removed_db: float | None = None  # How far a reference lowers the input while something plays.
