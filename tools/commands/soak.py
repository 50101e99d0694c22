"""gtvv soak"""

from dataclasses import dataclass
from typing import Annotated

from msgspec import Meta

from gtvv.core.settings import Option

from ..compiling import compile_kernels
from ..reports.display import print_table, progress
from ..settings.record import (
    ANALYSIS,
    Seed,
    Settings,
)

_MAX_GROWTH = 0.05
_MAX_SLOWING = 0.3
_MAX_LOSS = 0.05
_MAX_CONFUSION = 0.02


@dataclass(frozen=True, kw_only=True)
class SoakSettings(Settings):
    """The settings of `gtvv soak`."""

    hours: Annotated[float, Meta(ge=0.05, le=1000), Option("how much audio", "H")] = 8
    seed: Seed = 1


SETTINGS = SoakSettings
OPTIONS = {"soak": ("hours", "seed"), "analysis": ANALYSIS}


def execute(settings: SoakSettings) -> int:
    """Soak, and fail if the trial at the end is worse than at the start."""
    from ..lab.soak import soak

    compile_kernels(settings.method, stems=True)
    with progress("soaking", settings.hours * 3600) as advance:
        result = soak(settings, settings.hours, settings.seed, advance)
    burdens = result.burdens
    accuracies = result.accuracies
    rows = [
        ("resident memory, MB", *(f"{burden.resident_mb:.1f}" for burden in burdens)),
        ("a hop, over a new analyser's", *(f"{burden.hop_cost:.2f}" for burden in burdens)),
        ("diarization error", *(f"{accuracy.diarization_error:.1%}" for accuracy in accuracies)),
        ("DoA error, deg", *(f"{accuracy.doa_error_deg:.2f}" for accuracy in accuracies)),
        ("reported echoes that are real", *(f"{accuracy.real_share:.1%}" for accuracy in accuracies)),
    ]
    title = f"{settings.hours:g} hours, {result.frames} frames, at {result.speed:.0f} times real time"
    print_table(title, ("", "at the start", "at the end"), rows)
    first, last = accuracies
    has_held = (
        last.diarization_error <= first.diarization_error + _MAX_CONFUSION
        and last.real_share >= first.real_share - _MAX_LOSS
        and last.doa_error_deg < 1.5 * first.doa_error_deg + 0.1
    )
    faults = {
        "Memory grew.": burdens[1].resident_mb > (1 + _MAX_GROWTH) * burdens[0].resident_mb,
        "Hops grew slower.": burdens[1].hop_cost > (1 + _MAX_SLOWING) * burdens[0].hop_cost,
        "Accuracy fell.": not has_held,
        "The stems had NaNs.": not result.stems_are_finite,
    }
    print(" ".join(words for words, is_so in faults.items() if is_so) or "Memory, cost and accuracy held.")
    return int(any(faults.values()))
