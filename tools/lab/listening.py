"""Leaves the demo's scene as files to listen to: the mixture, and each person's track."""

import contextlib
import io
import logging
from pathlib import Path

import numpy as np
import soundfile

from gtvv.core.constants import RATE_HZ
from gtvv.realtime.files.recorder_notes import ARRAY_NOTE
from gtvv.realtime.wav_file import WavFile, WavForm

from ..logs import unlogged
from ..outputs.destinations import check_origins
from ..outputs.drafts import Output, writing
from ..outputs.provenance import SCENE_MARK, STEMS_MARK, Origin, origin_of
from .analysis import LabAnalyzer
from .simulation.separation import tracks_of

log = logging.getLogger(__name__)


def _holds(path: Path, audio: np.ndarray) -> bool:
    with contextlib.suppress(soundfile.LibsndfileError):
        is_alike = path.is_file() and soundfile.info(path).frames == len(audio)
        return is_alike and np.array_equal(soundfile.read(path, dtype="float32", always_2d=True)[0], audio)
    return False


def save_scene(audio: np.ndarray, destination: Path, preset: str | None) -> None:
    """Write (samples, channels) as a WAV that names its array. Raises InputError if a stranger's file is in the way."""
    audio = audio.astype(np.float32)
    wav = io.BytesIO()
    with soundfile.SoundFile(wav, "w", RATE_HZ, audio.shape[1], "FLOAT", format="WAV") as file:
        file.comment = SCENE_MARK + (f"; {ARRAY_NOTE}{preset}" if preset else "")
        file.write(audio)
    if not _holds(destination, audio):
        check_origins([("--save", destination)])
        with writing(Output("--save", destination)) as path:
            path.write_bytes(wav.getvalue())


def save_for_listening(audio: np.ndarray, folder: Path, order: int, preset: str | None, dereverb: float) -> None:
    """Write the first channel and each person's track, at one gain. Raises InputError or OSError."""
    with unlogged():
        tracks = tracks_of(lambda: LabAnalyzer(order, RATE_HZ, array=preset, dereverb=dereverb), audio)[1]
    sounds = {"mixture.wav": audio[:, 0]} | {f"person_{n}.wav": track for n, track in enumerate(tracks.T, 1)}
    gain = 0.5 / max(abs(sound).max() for sound in sounds.values())
    folder.mkdir(parents=True, exist_ok=True)
    check_origins([("--listen", folder / name) for name in sounds])
    form = WavForm.of_stems(RATE_HZ, 1, STEMS_MARK)
    for name, sound in sounds.items():
        with writing(Output("--listen", folder / name)) as path, contextlib.closing(WavFile(path, form)) as file:
            file.write(gain * sound[:, None])
    for earlier in folder.glob("person_*.wav"):
        if earlier.name not in sounds and origin_of("--listen", earlier) is Origin.REMAKEABLE:
            earlier.unlink()
    log.info("to hear what gtvv makes of it, play the files in %s: %s", folder, ", ".join(sounds))
