"""Two talkers at once, from their first word: how many words a speech recogniser gets wrong."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from gtvv.core import InputError
from gtvv.core.constants import RATE_HZ

from ...reports.display import print_table, progress
from ..analysis import LabAnalyzer
from ..simulation.measured import load_responses
from ..simulation.signals import Talkers
from . import plan, stems

_TAKE_S = 10.0
_MAX_TOKENS = 80  # This limit ends a recogniser's loop.
_RIVALS = ("omni", "plain beam", "live stems", "tracks")


class _Recogniser:
    """A Whisper model. Raises InputError if it cannot be loaded."""

    def __init__(self, model: str) -> None:
        try:
            import jiwer
            import transformers
        except ImportError as error:
            raise InputError(f"--only words needs {error.name}: pip install jiwer torch transformers") from error
        transformers.logging.set_verbosity_error()
        try:
            self._hear = transformers.pipeline("automatic-speech-recognition", model)
        except (OSError, ValueError) as error:
            raise InputError(
                f"cannot load {model}: give --recogniser a Whisper model on Hugging Face, or its folder"
            ) from error
        self._compare = jiwer.process_words
        self._heard = dict[bytes, str]()
        is_multilingual = getattr(self._hear.model.generation_config, "is_multilingual", False)
        self._options = {"max_new_tokens": _MAX_TOKENS, "num_beams": 1} | (
            {"language": "en"} if is_multilingual else {}
        )

    def words(self, sound: np.ndarray) -> str:
        """Return the transcript in lower case, without punctuation."""
        if (key := hashlib.sha256(sound.tobytes()).digest()) not in self._heard:
            level = (0.5 * sound / (abs(sound).max() + 1e-20)).astype(np.float32)
            text = self._hear(level, generate_kwargs=self._options)["text"]
            self._heard[key] = " ".join(re.findall(r"[\w']+", text.lower()))
        return self._heard[key]

    def errors(self, said: str, sound: np.ndarray) -> int:
        """Count the word errors, up to the number of words said, so that one runaway transcript does not decide."""
        found = self._compare(said, self.words(sound))
        return int(min(found.substitutions + found.deletions + found.insertions, len(said.split())))


def _duets(
    talkers: Talkers, rng: np.random.Generator, folders: Sequence[Path], plan_path: Path | None
) -> Iterator[tuple[str, stems.Duet]]:
    for folder in folders:
        if plan_path:
            responses, array = plan.load_plan(plan_path, folders)
            rooms = [(responses, LabAnalyzer(sample_rate_hz=RATE_HZ, array=array).encoding)]
        else:
            rooms = [*stems.by_room(load_responses(folder))]
        for room in rooms:
            yield from ((folder.resolve().name, duet) for duet in stems.measured_duets(*room, talkers, rng, _TAKE_S))


def report(
    talkers: Talkers, rng: np.random.Generator, folders: Sequence[Path], plan_path: Path | None, model: str
) -> None:
    """Print a row for each folder of responses. What the recogniser makes of the dry voice counts as what was said."""
    if not (duets := [*_duets(talkers, rng, folders, plan_path)]):
        raise InputError("no room has two responses that are well apart: name those of one room alike, as hall_1.wav")
    recogniser = _Recogniser(model)
    counts = dict[str, Counter[str]]()
    with progress("words", len(duets)) as advance:
        for name, duet in duets:
            for dry, by_rival in zip(duet.dry, stems.attempts(duet), strict=True):
                if said := recogniser.words(dry):
                    errors = {rival: recogniser.errors(said, by_rival[rival][0]) for rival in _RIVALS}
                    counts.setdefault(name, Counter()).update(errors, voices=1, words=len(said.split()))
            advance(1)
    rows = (
        (
            f"{name} ({sums['voices']} voices, {sums['words']} words)",
            *(f"{sums[r] / sums['words']:.0%}" for r in _RIVALS),
        )
        for name, sums in counts.items()
    )
    print_table(f"Word errors of {model}, with two talkers at once", ("", *_RIVALS), rows)
