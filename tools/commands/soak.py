"""gtvv soak"""

import argparse

from ..compiling import compile_kernels
from ..reports.display import print_table, progress
from ..settings import options
from ..settings.config import settle
from ..settings.options import Option

_OPTIONS = (Option("hours", "of audio", "H", options.number(0.05, 1000, float), "6"), options.SEED)
_MOST_GROWTH = 0.05
_MOST_LOSS = 0.05


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    options.add_options(parser, soak=_OPTIONS, analysis=options.ANALYSIS)
    options.leave_unset(parser, options.INPUT)


def execute(args: argparse.Namespace) -> int:
    """Soak, compare the last minute with the first, and fail if memory grew or accuracy fell."""
    from ..lab.simulation.scoring import mean
    from ..lab.soak import soak

    settle(args)
    compile_kernels(args.method, stems=True)
    with progress("soaking", args.hours * 3600) as advance:
        result = soak(args, advance)
    shares = {
        "frames with the talker": "heard",
        "single bounces found": "recall",
        "reported echoes that are real": "real",
    }
    figures = {label: [mean(getattr(score, name)) for score in result.scores] for label, name in shares.items()}
    first_deg, last_deg = (mean(score.doa_error_deg) for score in result.scores)
    rows = [("resident memory, MB", *(f"{size:.1f}" for size in result.resident_mb))]
    rows += [("DoA error, deg", f"{first_deg:.2f}", f"{last_deg:.2f}")]
    rows += [(label, f"{first:.1%}", f"{last:.1%}") for label, (first, last) in figures.items()]
    title = f"{args.hours:g} hours, {result.frames} frames, at {result.speed:.0f} times real time"
    print_table(title, ("", "at the start", "at the end"), rows)
    grew = bool(result.resident_mb[1] > (1 + _MOST_GROWTH) * result.resident_mb[0])
    fell = not last_deg < 1.5 * first_deg + 0.1 or any(last < first - _MOST_LOSS for first, last in figures.values())
    faults = (
        ["Memory grew."] * grew + ["Accuracy fell."] * fell + ["The stems had NaNs."] * (not result.stems_are_finite)
    )
    print(" ".join(faults) or "Memory and accuracy held.")
    return int(bool(faults))
