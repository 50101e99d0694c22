"""Two talkers at once: each one's stem, beside the omni channel, a plain beam and the open methods."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gtvv.core.constants import HOP_S, RATE_HZ
from gtvv.core.input.wiring import order_of
from gtvv.core.microphone.encoding import Encoding, from_convention, highest_order
from gtvv.core.numerics.directions import angle_between_deg

from ...reports.display import print_table, progress
from ..analysis import LabAnalyzer
from ..simulation import peers, rigs, scenes, separation, signals
from ..simulation.lifelike import lived_in
from ..simulation.measured import Measurement
from ..simulation.room import Response, random_room
from ..simulation.signals import Talkers
from ..simulation.trials import Person
from .common import figure

ROOMS = 6
_TAKE_S = 6.0
_SNR_DB = 30.0
_MIN_APART_DEG = 60
_SEATED = Person(sway_m=0.01)
_WALKING = Person(0.01, 0.3)
_CASES = {
    **{name: (rigs.KINDS[name], _SEATED) for name in ("Ambeo, raw", "H3-VR, its own AmbiX", "ZM-1, raw", "em32, raw")},
    "ReSpeaker 6-mic": (rigs.KINDS["ReSpeaker 6-mic"], _SEATED),
    "ZM-1, raw, walking": (rigs.KINDS["ZM-1, raw"], _WALKING),
}
_RIVALS = ("omni", "plain beam", "AuxIVA", "WPE", "GSS", "live stems", "tracks")
_PAIRS_A_ROOM = 8

Scores = dict[str, list[tuple[float, float]]]  # These are the SDR and STOI of each talker, by rival.


@dataclass(frozen=True)
class Duet:
    """Two voices, each as spoken and as heard, and what the microphone delivers of both."""

    encoding: Encoding
    dry: Sequence[np.ndarray]
    takes: Sequence[scenes.Take]
    audio: np.ndarray


def _mixed(takes: Sequence[scenes.Take]) -> np.ndarray:
    return np.sum([take.capsules / take.capsules[:, 0].std() for take in takes], axis=0)


def lifelike_duet(kind: rigs.Kind, person: Person, dry: Sequence[np.ndarray], seed: int) -> Duet:
    """Simulate two talkers in a random lived-in room, equally loud and well apart throughout."""
    rng = np.random.default_rng(seed)
    while True:
        room = lived_in(random_room(rng), rng)
        paths = [person.path(room.plain, rng) for _ in dry]
        ways = np.array([[path(time_s) - room.plain.mic_m for time_s in (0, _TAKE_S / 2, _TAKE_S)] for path in paths])
        if angle_between_deg(*ways / np.linalg.norm(ways, axis=2, keepdims=True)).min() > _MIN_APART_DEG:
            break
    rig = rigs.build(kind, rng)
    takes = [scenes.record(room, path, voice, rig, rng) for path, voice in zip(paths, dry, strict=True)]
    encoding = rigs.encoding_of(kind) or from_convention("ambix", kind.order)
    return Duet(encoding, dry, takes, rig.deliver(_mixed(takes), _SNR_DB, rng))


def pairs_apart(responses: Sequence[Response], rng: np.random.Generator) -> list[tuple[Response, Response]]:
    """Return some random pairs of one room's responses that are well apart."""
    pairs = itertools.combinations(responses, 2)
    apart = [pair for pair in pairs if angle_between_deg(pair[0].direction, pair[1].direction) > _MIN_APART_DEG]
    return [apart[i] for i in rng.permutation(len(apart))[:_PAIRS_A_ROOM]]


def measured_duet(
    pair: Sequence[Response], encoding: Encoding, dry: Sequence[np.ndarray], rng: np.random.Generator
) -> Duet:
    """Return two voices through two responses, equally loud."""
    takes = [scenes.Take(response.render(voice), [response]) for response, voice in zip(pair, dry, strict=True)]
    sound = _mixed(takes)
    noisy = signals.with_hiss(sound, _SNR_DB, rng) if encoding.array else signals.with_noise(sound, _SNR_DB, rng)
    return Duet(encoding, dry, takes, noisy)


def measured_duets(
    responses: Sequence[Response], encoding: Encoding, talkers: Talkers, rng: np.random.Generator
) -> Iterator[Duet]:
    """Yield two talkers at once, through random pairs of one room's responses."""
    for pair in pairs_apart(responses, rng):
        yield measured_duet(pair, encoding, [talkers.next(_TAKE_S, rng) for _ in pair], rng)


def by_room(measurements: Sequence[Measurement]) -> Iterator[tuple[list[Response], Encoding]]:
    """Each room's responses, which are AmbiX."""
    for _, group in itertools.groupby(measurements, lambda measurement: measurement.room):
        responses = [measurement.response for measurement in group]
        yield responses, from_convention("ambix", highest_order(responses[0].ir.shape[1]))


def attempts(duet: Duet) -> Iterator[dict[str, list[np.ndarray]]]:
    """For each talker, what each rival makes of their voice. The plain beam and GSS are told the truth."""
    encoding = duet.encoding
    samples = len(duet.audio)

    def analyzer(stems: bool = False) -> LabAnalyzer:
        return LabAnalyzer(order_of(encoding), RATE_HZ, encoding=encoding, stems=stems)

    frames, stems = separation.separated(analyzer(stems=True), duet.audio)
    homes, tracks = separation.tracks_of(analyzer, duet.audio)
    spectra = separation.spectra_of(duet.audio, encoding)
    omni = separation.to_sound(spectra[0], samples) if encoding.is_ambisonic else duet.audio[:, 0]
    blind = separation.auxiva(spectra, len(duet.dry))
    unmixed = [] if blind is None else list(separation.to_sound(blind, samples))
    dried = peers.wpe(spectra)
    dry_omni = separation.to_sound(dried[0], samples)
    guided = peers.guided_separation(dried, separation.turns_in(duet.dry, spectra.shape[2]))
    for take, separated in zip(duet.takes, separation.to_sound(guided, samples), strict=True):
        aims = np.array([take.truth((i + 1) * HOP_S).direction for i in range(spectra.shape[2])])
        beam = separation.to_sound(separation.plain_beam(spectra, encoding, aims), samples)
        stem = separation.stem_towards(frames, stems, [take.truth(frame.time_s).direction for frame in frames])
        track = separation.track_towards(homes, tracks, aims)
        yield dict(zip(_RIVALS, ([omni], [beam], unmixed, [dry_omni], [separated], [stem], [track]), strict=True))


def add_scores(duet: Duet, scores: Scores) -> None:
    """Add each rival's scores for both talkers. AuxIVA is given its better output."""
    for dry, by_rival in zip(duet.dry, attempts(duet), strict=True):
        voice = separation.aligned(dry, by_rival["plain beam"][0])
        for rival, sounds in by_rival.items():
            found = ((separation.sdr_db(sound, voice), separation.stoi(sound, voice)) for sound in sounds)
            scores.setdefault(rival, []).append(max(found, default=(np.nan, np.nan)))


def print_scores(title: str, scores: dict[str, Scores]) -> None:
    """Medians over the talkers."""
    rows = []
    for label, by_rival in scores.items():
        medians = (np.median(by_rival[rival], axis=0) for rival in _RIVALS)
        rows.append(
            (
                f"{label} ({len(by_rival['omni'])} voices)",
                *(f"{figure(sdr, '.1f')} / {figure(stoi, '.2f')}" for sdr, stoi in medians),
            )
        )
    print_table(f"{title}: median SDR in dB / STOI", ("", *_RIVALS), rows)
    if any("-" in cell.split() for row in rows for cell in row):
        print("STOI needs pystoi, and AuxIVA pyroomacoustics: pip install pystoi pyroomacoustics")


def report(talkers: Talkers, rng: np.random.Generator, rooms: int) -> None:
    """Print a row for each microphone. All hear the same rooms."""
    scores: dict[str, Scores] = defaultdict(dict)
    with progress("stems", rooms) as advance:
        for seed in rng.integers(2**32, size=rooms):
            dry = [talkers.next(_TAKE_S, rng) for _ in range(2)]
            for label, (kind, person) in _CASES.items():
                add_scores(lifelike_duet(kind, person, dry, int(seed)), scores[label])
            advance(1)
    print_scores(f"Two talkers in {rooms} lived-in rooms", scores)
