"""Two sentences that overlap: how many of their true words a speech recogniser gets wrong."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from gtvv.core import InputError
from gtvv.core.constants import RATE_HZ
from gtvv.core.microphone.encoding import Encoding

from ...reports.display import print_table, progress
from ..analysis import LabAnalyzer
from ..simulation.measured import load_responses
from ..simulation.room import Response
from ..simulation.signals import Talkers, read_speech
from . import plan, stems

_TEXTS_NAME = "texts.json"
_OVERLAP = 0.5  # The second sentence begins with this share of the first still to come.
_MAX_TOKENS = 80  # This limit ends a recogniser's loop.
_RIVALS = ("omni", "plain beam", "WPE", "GSS", "live stems", "tracks")


class _Sentence(NamedTuple):
    sound: np.ndarray
    text: str


def _plain(text: str) -> str:
    return " ".join(re.findall(r"[\w']+", text.lower()))


def _sentences(folder: Path) -> list[_Sentence]:
    """Return the folder's speech with its true text. Raises InputError if fewer than two files have one."""
    path = folder / _TEXTS_NAME
    cure = 'give the true text of two files or more, as in {"first": "the words of first.wav", ...}'
    try:
        texts = msgspec.json.decode(path.read_text("utf-8-sig"), type=dict[str, str])
    except (OSError, ValueError, msgspec.MsgspecError) as error:
        raise InputError(f"cannot read {path} ({error}): {cure}") from error
    files = [file for file in Talkers(folder).files if _plain(texts.get(file.stem, ""))]
    if len(files) < 2:
        raise InputError(f"{path} names too few of the files beside it: {cure}")
    return [_Sentence(read_speech(file), _plain(texts[file.stem])) for file in files]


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
        is_multilingual = getattr(self._hear.model.generation_config, "is_multilingual", False)
        self._options = {"max_new_tokens": _MAX_TOKENS, "num_beams": 1} | (
            {"language": "en"} if is_multilingual else {}
        )

    def words(self, sound: np.ndarray) -> str:
        """Return the transcript in lower case, without punctuation."""
        level = (0.5 * sound / (abs(sound).max() + 1e-20)).astype(np.float32)
        return _plain(self._hear(level, generate_kwargs=self._options)["text"])

    def errors(self, said: str, sound: np.ndarray) -> int:
        """Count the word errors, up to the number of words said, so that one runaway transcript does not decide."""
        found = self._compare(said, self.words(sound))
        return int(min(found.substitutions + found.deletions + found.insertions, len(said.split())))


def _places(
    rng: np.random.Generator, folders: Sequence[Path], plan_path: Path | None
) -> Iterator[tuple[str, Sequence[Response], Encoding]]:
    """Yield pairs of responses, each with its folder's name."""
    for folder in folders:
        if plan_path:
            responses, array = plan.load_plan(plan_path, folders)
            rooms = [(responses, LabAnalyzer(sample_rate_hz=RATE_HZ, array=array).encoding)]
        else:
            rooms = [*stems.by_room(load_responses(folder))]
        for responses, encoding in rooms:
            yield from ((folder.resolve().name, pair, encoding) for pair in stems.pairs_apart(responses, rng))


def _spans(first: _Sentence, second: _Sentence) -> tuple[slice, slice]:
    start = round((1 - _OVERLAP) * len(first.sound))
    return slice(0, len(first.sound)), slice(start, start + len(second.sound))


def report(speech: Path, rng: np.random.Generator, folders: Sequence[Path], plan_path: Path | None, model: str) -> None:
    """Print a row for each folder of responses. The folder `speech` has a sentence in each file, and their text."""
    sentences = _sentences(speech)
    if not (places := [*_places(rng, folders, plan_path)]):
        raise InputError("no room has two responses that are well apart: name those of one room alike, as hall_1.wav")
    recogniser = _Recogniser(model)
    counts = dict[str, Counter[str]]()
    with progress("words", len(places)) as advance:
        for name, pair, encoding in places:
            said = [sentences[i] for i in rng.choice(len(sentences), 2, replace=False)]
            spans = _spans(*said)
            samples = max(span.stop for span in spans) + RATE_HZ // 2
            dry = [np.pad(one.sound, (span.start, samples - span.stop)) for one, span in zip(said, spans, strict=True)]
            attempts = stems.attempts(stems.measured_duet(pair, encoding, dry, rng))
            for sentence, span, by_rival in zip(said, spans, attempts, strict=True):
                errors = {rival: recogniser.errors(sentence.text, by_rival[rival][0][span]) for rival in _RIVALS}
                counts.setdefault(name, Counter()).update(errors, voices=1, words=len(sentence.text.split()))
            advance(1)
    rows = (
        (
            f"{name} ({sums['voices']} voices, {sums['words']} words)",
            *(f"{sums[r] / sums['words']:.0%}" for r in _RIVALS),
        )
        for name, sums in counts.items()
    )
    print_table(f"Word errors of {model}, on sentences that overlap by half", ("", *_RIVALS), rows)
