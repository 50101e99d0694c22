"""Voices get the turns and the people's tracks, and other sounds get tracks of their own."""

import itertools

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from gtvv.core.audio.take.speech import speech_and_sound, united
from gtvv.core.turns import Turn
from gtvv.tools import summarize_file
from gtvv.tools.lab.simulation import signals
from gtvv.tools.settings.record import Settings
from support import GTVV, RATE, eventually, in_turns, running, save, sn3d

SOME_TURNS = st.lists(st.tuples(st.integers(0, 600), st.integers(1, 80))).map(
    lambda spans: united(Turn(start / 8, (start + length) / 8) for start, length in spans)
)


def take(path, seconds, *parts):
    """Each part is a start in seconds, an azimuth and a sound."""
    scene = np.zeros((seconds * RATE, 9))
    for start_s, azimuth_deg, dry in parts:
        scene[round(start_s * RATE) :][: len(dry)] += np.outer(dry, sn3d(azimuth_deg, 10, 2))
    return save(path / "take.wav", 0.05 * signals.with_noise(scene, 40, np.random.default_rng(0)))


def level_db(path, start_s, end_s):
    sound = soundfile.read(path, always_2d=True)[0][:, 0]
    return 20 * np.log10(sound[round(start_s * RATE) : round(end_s * RATE)].std())


@given(SOME_TURNS, SOME_TURNS)
def test_each_moment_of_a_turn_is_either_speech_or_another_sound(turns, voiced):
    speech, sound = speech_and_sound(turns, voiced)
    parts = sorted(speech + sound)
    assert all(earlier.end_s <= later.start_s for earlier, later in itertools.pairwise(parts))
    assert united(parts, 1e-9) == turns


def test_a_moment_of_doubt_does_not_make_a_tune_a_person():
    assert speech_and_sound([Turn(0, 20)], [Turn(5, 5.4), Turn(12, 12.5)]) == ([], [Turn(0, 20)])
    assert speech_and_sound([Turn(0, 20)], [Turn(0.5, 8), Turn(9, 12)]) == ([Turn(0, 12)], [Turn(12, 20)])


def test_a_clatter_gets_a_track_but_is_no_person(tmp_path, rng):
    path = take(tmp_path, 11, (0, 0, signals.synthetic_talker(4, rng)), (5, 120, signals.claps(6, rng)))
    summary = summarize_file(path, split=tmp_path / "tracks", turns=tmp_path / "turns.txt")
    assert [person.name for person in summary.people] == ["Speaker 1"]
    assert {line.split("\t")[2] for line in (tmp_path / "turns.txt").read_text().splitlines()} == {"Speaker 1"}
    assert summary.sources[1].track == str(tmp_path / "tracks" / "take_Sound_2.wav")
    assert level_db(summary.sources[1].track, 6, 11) == pytest.approx(level_db(path, 6, 11), abs=2)


def test_a_person_in_line_with_a_fan_has_their_turn_and_the_fan_the_rest(tmp_path, rng):
    path = take(tmp_path, 16, (0, 60, 0.1 * signals.pink_noise(16, rng)), (6, 60, signals.synthetic_talker(4, rng)))
    summary = summarize_file(path, split=tmp_path / "tracks")
    (person,) = summary.people
    fan = tmp_path / "tracks" / "take_Sound_1.wav"
    assert person.heard_s == pytest.approx(4, abs=1)
    assert not summary.sources[0].steady
    assert level_db(person.track, 6, 10) == pytest.approx(level_db(path, 6, 10), abs=2)
    assert level_db(fan, 6.5, 9.5) < level_db(path, 6.5, 9.5) - 12
    assert level_db(fan, 12, 16) == pytest.approx(level_db(path, 12, 16), abs=4)


def test_an_answer_of_one_word_is_on_its_speakers_track(tmp_path, rng):
    word = signals.singer(1, rng)[4000:10400] * np.hanning(6400) ** 0.3
    path = take(tmp_path, 6, (0, 0, signals.synthetic_talker(3, rng)), (3.5, 120, word))
    _, guest = summarize_file(path, split=tmp_path / "tracks").people
    assert level_db(guest.track, 3.5, 3.9) == pytest.approx(level_db(path, 3.5, 3.9), abs=2)


@pytest.mark.parametrize(
    ("options", "channels"),
    [
        ({"stems": "a.wav"}, 8),
        ({"stems": "-"}, 4),
        ({"stems": "a.wav", "max_sources": 2}, 2),
        ({"jack": True, "stems": "a.wav"}, 4),
    ],
)
def test_only_a_file_of_stems_has_room_for_eight_unasked(options, channels):
    settings = Settings.checked(**options)
    assert (settings.stem_channels, settings.max_sources) == (channels, options.get("max_sources", 4))


def test_a_fifth_person_in_a_file_of_stems_still_gets_one_of_a_receivers_four_objects(tmp_path, receiver):
    azimuths_deg = (0, 70, 140, -140, -70)
    path = save(tmp_path / "five.wav", in_turns(2, *((azimuth_deg, 10) for azimuth_deg in azimuths_deg), turn_s=1.2))
    with running(*GTVV, "run", "--file", path, "--stems", tmp_path / "stems.wav", "--osc", f"adm://{receiver.target}"):
        seen = set()

        def has_shown_the_fifth():
            seen.update((address, round(values[0] / 10)) for address, values in receiver.messages() if "aed" in address)
            return any(azimuth == -7 for _, azimuth in seen)

        eventually(has_shown_the_fifth)
    assert len({address for address, _ in seen}) <= 4
