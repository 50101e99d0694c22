"""gtvv evaluate"""

import importlib
import typing
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from gtvv.core import InputError
from gtvv.core.settings import Option, parse_path

from ..settings.record import (
    Seed,
    Settings,
    parse_text,
    path_option,
)

_Experiment = Literal[
    "microphones", "people", "conversations", "live", "loudspeaker", "walls", "calibration", "stems", "rooms", "paper"
]
_EXPERIMENTS = typing.get_args(_Experiment)
_MEASURED = {"live", "loudspeaker"}  # These take their rooms from --responses, if that is given.


@dataclass(frozen=True, kw_only=True)
class EvaluateSettings(Settings):
    """The settings of `gtvv evaluate`. The experiment `words` needs a recogniser, so it runs only when it is named."""

    only: Annotated[
        tuple[Literal[_Experiment, "words"], ...], Option("run just this experiment; repeatable", repeats=True)
    ] = ()
    speech: Annotated[Path | None, path_option("dry speech to use instead of the synthetic talker", "FOLDER")] = None
    rooms: Annotated[
        Annotated[int, Meta(ge=1, le=1000)] | None,
        Option("rooms or positions for each figure, instead of each experiment's own number", "N"),
    ] = None
    seed: Seed = 1
    responses: Annotated[
        tuple[Path, ...],
        Option(
            "score the measured AmbiX impulse responses in this folder instead; repeatable",
            "FOLDER",
            parse_path,
            repeats=True,
        ),
    ] = ()
    plan: Annotated[
        Path | None, path_option("score the one folder of --responses against this plan of its room", "FILE")
    ] = None
    recogniser: Annotated[str, Option("for `--only words`: a Whisper model's name or folder", "MODEL", parse_text)] = (
        "openai/whisper-base"
    )
    recordings: Annotated[
        Path | None, path_option("score the recordings in this folder against its truth.json", "FOLDER")
    ] = None


SETTINGS = EvaluateSettings
OPTIONS = {"experiments": ("only", "speech", "rooms", "seed", "responses", "plan", "recogniser", "recordings")}


def execute(settings: EvaluateSettings) -> None:
    """Run the experiments and print their tables."""
    import numpy as np

    from ..lab.simulation.signals import Talkers

    if "words" in settings.only:
        from ..lab.experiments import words

        if not (settings.speech and settings.responses) or len(settings.only) > 1:
            raise InputError("--only words runs alone, on real voices in measured rooms: give --speech and --responses")
        words.report(
            settings.speech,
            np.random.default_rng(settings.seed),
            settings.responses,
            settings.plan,
            settings.recogniser,
        )
        return
    measured = _MEASURED.intersection(settings.only if settings.responses else ())
    wants_echoes = not measured or measured != set(settings.only)
    if settings.plan and wants_echoes:
        from ..lab.experiments import plan

        plan.report(
            Talkers(settings.speech), np.random.default_rng(settings.seed), settings.plan, settings.responses or ()
        )
    elif settings.responses and wants_echoes:
        from ..lab.experiments import responses

        responses.report(Talkers(settings.speech), np.random.default_rng(settings.seed), settings.responses)
    if settings.recordings:
        from ..lab.experiments import recordings

        recordings.report(settings.recordings)
    for name in settings.only or (() if settings.responses or settings.recordings else _EXPERIMENTS):
        experiment = importlib.import_module(f"gtvv.tools.lab.experiments.{name}")
        talkers = Talkers(settings.speech)
        rng = np.random.default_rng(settings.seed)
        if name in measured:
            experiment.report_measured(talkers, rng, settings.responses)
        else:
            experiment.report(talkers, rng, settings.rooms or experiment.ROOMS)
