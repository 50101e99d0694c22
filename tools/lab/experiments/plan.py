"""Talkers through the responses of a raw array, in a room whose plan is the truth."""

import tomllib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from gtvv.core import InputError
from gtvv.core.constants import RATE_HZ
from gtvv.core.numerics.directions import from_azimuth_elevation

from ..analysis import LabAnalyzer
from ..simulation.conversation import Diarization, converse
from ..simulation.measured import read_response
from ..simulation.room import Response, Room
from ..simulation.scoring import PLAN_RULE, Score
from ..simulation.signals import Talkers, with_hiss
from . import conversations
from .common import FRAME_STEP, print_summaries, with_counts

_TAKES = 3
_TAKE_S = 8.0
_SNR_DB = 35.0
_PEOPLE = 6
_CONVERSATION_S = 300.0
_MAX_BOUNCES = 3  # Later images are so dense that they would explain anything.


def _planned(room: Room, place: Sequence[float], path: Path) -> Response:
    azimuth_deg, elevation_deg, distance_m = place
    model = room.response(room.mic_m + distance_m * from_azimuth_elevation(azimuth_deg, elevation_deg), 1)
    return replace(
        model, echo_bounces=model.echo_bounces * (model.echo_bounces <= _MAX_BOUNCES), ir=read_response(path)
    )


def _converse(responses: Sequence[Response], array: Path, talkers: Talkers, rng: np.random.Generator) -> Diarization:
    places = [responses[i] for i in rng.permutation(len(responses))[:_PEOPLE]]
    talk = converse(len(places), _CONVERSATION_S, talkers, rng)
    sound = np.sum([place.render(voice) for place, voice in zip(places, talk.voices.T, strict=True)], axis=0)
    return conversations.score(talk, with_hiss(sound, _SNR_DB, rng), array=array)


def load_plan(path: Path, folders: Sequence[Path]) -> tuple[list[Response], Path]:
    """The responses with their truth, and the array's file. Raises InputError."""
    if len(folders) != 1:
        raise InputError("a plan is of one room: give --responses once, with the folder of its responses")
    try:
        plan = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        room = Room(tuple(plan["size_m"]), plan["rt60_s"], tuple(plan["mic_m"]))
        array = path.parent / plan["array"]
        responses = [_planned(room, place, folders[0] / name) for name, place in plan["loudspeakers"].items()]
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"cannot use {path} ({error!r}): write it like examples/r3vival_plan.toml") from error
    return responses, array


def report(talkers: Talkers, rng: np.random.Generator, path: Path, folders: Sequence[Path]) -> None:
    """Print a row for the room's echoes, and one for conversations in it."""
    responses, array = load_plan(path, folders)
    score = Score(PLAN_RULE)
    for response in _TAKES * responses:
        sound = with_hiss(response.render(talkers.next(_TAKE_S, rng)), _SNR_DB, rng)
        score.add(LabAnalyzer(sample_rate_hz=RATE_HZ, array=array).process(sound)[::FRAME_STEP], response)
    label = with_counts(folders[0].resolve().name, responses)
    print_summaries("Against the plan: an echo counts within 20 degrees and 0.8 ms", {label: score})
    talks = [_converse(responses, array, talkers, rng) for _ in range(_TAKES)]
    title = f"{_TAKES} conversations of {_CONVERSATION_S:.0f} s between up to {_PEOPLE} of its places, live"
    conversations.print_scores(title, {folders[0].resolve().name: talks})
