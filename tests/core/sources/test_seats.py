"""People are remembered through pauses, and keep their ids, channels and names."""

import itertools

import numpy as np
import pytest

from gtvv.core import Analyzer, InputError
from gtvv.core.numerics.directions import from_azimuth_elevation, spiral_grid, to_azimuth_elevation
from gtvv.tools.lab.analysis import LabAnalyzer
from gtvv.tools.lab.experiments import conversations
from gtvv.tools.lab.simulation import conversation, measured, signals
from gtvv.tools.lab.simulation.room import Room
from support import RATE, analyze, frames_of, gtvv, off_by_deg, plane_wave, room_scene, shared, sn3d

ROOM = Room((6.0, 5.0, 2.8), 0.35, (2.9, 2.4, 1.1))


def silence(seconds, order):
    return np.zeros((round(seconds * RATE), (order + 1) ** 2))


def turns_of(places, order=2, **options):
    """Who is first in the list at the end of each turn of a second."""
    analyzer = LabAnalyzer(order, RATE, **options)
    pause = silence(0.4, order)
    scenes = (np.r_[pause, plane_wave(order, *place, seconds=1, seed=seed)] for seed, place in enumerate(places))
    return [analyzer.process(scene)[-1].sources[0] for scene in scenes]


def test_a_seat_returns_after_ten_minutes_with_its_echoes_and_range():
    (scene, _) = room_scene(1)
    analyzer = LabAnalyzer(3, RATE)
    (before,) = analyzer.process(scene)[-1].sources
    analyzer.process(silence(5, 3))
    analyzer.skip(600 * RATE)
    assert not analyzer.process(silence(1, 3))[-1].sources
    first = next(frame.sources[0] for frame in analyzer.process(scene[:4000]) if frame.sources)
    assert (first.id, first.channel, first.distance_m) == (1, 1, pytest.approx(before.distance_m, rel=0.05))
    assert len({echo.id for echo in first.reflections} & {echo.id for echo in before.reflections}) >= 5


def test_a_source_is_inactive_soon_after_its_sound_and_then_unlisted():
    frames = analyze(np.r_[plane_wave(2), silence(2, 2)])
    assert 1.9 < max(frame.time_s for frame in frames for source in frame.sources if source.active) < 2.33
    assert 3 < max(frame.time_s for frame in frames if frame.sources) < 3.5


def test_32_seats_are_remembered():
    places = [to_azimuth_elevation(*direction) for direction in spiral_grid(32)]
    assert [source.id for source in turns_of(2 * places, order=3)] == 2 * [*range(1, 33)]


def test_a_newcomer_takes_an_unused_channel_or_else_that_of_the_longest_silent():
    a, b, c, d = ((azimuth_deg, 10) for azimuth_deg in (0, 90, 180, -90))
    heard = [(source.id, source.channel) for source in turns_of([a, b, a, c, d, a, b], max_sources=3)]
    assert heard == [(1, 1), (2, 2), (1, 1), (3, 3), (4, 2), (1, 1), (2, 3)]


def test_declared_seats_have_their_names_and_channels_even_if_guessed_roughly():
    seats = [("Chair", -80, 0), "Guest 🎤=+50, 0"]
    heard = turns_of([(170, 0), (60, 15), (-90, 10), (60, 15)], seat=seats)
    assert [(s.name, s.channel) for s in heard] == [(None, 3), ("Guest 🎤", 2), ("Chair", 1), ("Guest 🎤", 2)]
    assert off_by_deg(heard[-1], 60, 15) < 2


def test_there_are_channels_for_all_declared_seats():
    seats = [(f"seat {i}", 60 * i, 0) for i in range(6)]
    assert Analyzer(1, RATE, seat=seats, stems=True).separate(silence(0.1, 1))[1].shape[1] == 6


@pytest.mark.parametrize(
    ("seats", "words"),
    [
        (["Host"], "as in Host=70,10"),
        (["=1,2"], "name it"),
        (["a\nb=1,2"], "name it"),
        (["a=1,nan"], "elevation of -90"),
        ([("a", 1)], "give a name"),
        (["a=0,0", "A=90,0"], "name of its own"),
        (["a=0,0", "b=2,0"], "told apart"),
        ([f"{i}={30 * i},0" for i in range(9)], "at most 8"),
    ],
)
def test_a_wrong_seat_is_refused_with_the_cure(seats, words):
    with pytest.raises(InputError, match=words):
        Analyzer(1, RATE, seat=seats)


def test_settled_seats_become_one_if_they_stay_together(rng):
    walk_deg = np.clip(40 - 10 * (np.arange(20 * RATE // 80) * 80 / RATE - 4), 0, 40)
    walker = signals.synthetic_talker(20, rng)[:, None] * np.repeat([sn3d(at, 10, 2) for at in walk_deg], 80, axis=0)
    analyzer = LabAnalyzer(2, RATE)
    scene = np.r_[plane_wave(2, 0, 10, seconds=5), silence(1, 2), signals.with_noise(walker, 30, rng)]
    analyzer.process(scene[: 16 * RATE])
    assert len(analyzer.known_seats()) == 2
    assert len(analyzer.process(scene[16 * RATE :])[-1].sources) == len(analyzer.known_seats()) == 1


def test_a_neighbours_first_words_do_not_draw_a_lone_talkers_seat_over(rng):
    first, second = (ROOM.response(ROOM.mic_m + 1.3 * from_azimuth_elevation(at, 12), 1) for at in (10, 38))
    for _ in range(16):
        turns = (place.render(np.pad(signals.synthetic_talker(3, rng), (0, RATE))) for place in (first, second))
        frames = analyze(signals.with_noise(np.concatenate([*turns]), 30, rng))
        assert max(s.azimuth_deg for frame in frames for s in frame.sources if s.id == 1) < 20


@pytest.mark.parametrize("order", [1, 3])
def test_neighbours_who_take_turns_are_told_apart(rng, order):
    talk = conversation.converse(3, 40, signals.Talkers(), rng)
    places = (ROOM.mic_m + 1.3 * from_azimuth_elevation(azimuth_deg, 12) for azimuth_deg in (10, 38, -140))
    scene = sum(ROOM.response(place, order).render(voice) for place, voice in zip(places, talk.voices.T, strict=True))
    score = conversations.score(talk, signals.with_noise(scene, 30, rng), order=order)
    assert score.ids_each == 1
    assert score.error < 0.06
    assert score.on_own_channel > 0.93
    assert score.first_syllables > 0.8


def test_a_conversation_in_a_measured_room(rng):
    responses = [each.response for each in measured.load_responses(shared("surveyed")) if "Church" in each.room][::4]
    talk = conversation.converse(len(responses), 60, signals.Talkers(shared("speech")), rng)
    scene = sum(response.render(voice) for response, voice in zip(responses, talk.voices.T, strict=True))
    score = conversations.score(talk, signals.with_noise(scene, 30, rng), order=1)
    assert (score.ids_each, score.error < 0.08, score.on_own_channel > 0.9) == (1, True, True)


def test_the_score_of_a_conversation_falls_when_ids_and_channels_are_wrong(rng):
    talk = conversation.converse(2, 20, signals.Talkers(), rng)
    frames = analyze(signals.with_noise(np.outer(talk.voices.sum(axis=1), sn3d(0, 0, 1)), 30, rng))
    score = conversation.diarization(talk, frames, np.outer(talk.voices.sum(axis=1), [1, 0]))
    assert (score.ids_each, score.error > 0.25, score.on_own_channel < 0.75) == (0.5, True, True)


def test_real_recordings():
    table = gtvv("evaluate", "--recordings", shared("arrays")).stdout
    rows = [line.replace("%", "").split()[-3:] for line in table.splitlines() if line.count("%") == 2]
    found, false, ids = np.array(rows, float).T
    assert len(rows) >= 3
    assert (found.min() > 92, false.max() < 8, ids.max() < 1.2) == (True, True, True)


@pytest.mark.parametrize("order", [1, 3])
def test_a_lone_talker_stays_who_they_are_when_the_array_turns_and_the_walls_go(rng, order):
    response = ROOM.response(ROOM.mic_m + np.array([1.4, 0.3, 0.3]), order)
    dry = signals.synthetic_talker(8, rng)
    scene = signals.with_noise(response.render(dry), 30, rng)
    turned_rad = np.pi / 2 * np.clip((np.arange(len(scene)) / RATE - 6) / 0.6, 0, 1)
    for m, n in itertools.combinations_with_replacement(range(1, order + 1), 2):
        pair = (scene[:, n * n + n + m] + 1j * scene[:, n * n + n - m]) * np.exp(1j * m * turned_rad)
        scene[:, n * n + n + m] = pair.real
        scene[:, n * n + n - m] = pair.imag
    frames = analyze(scene, mic_height_m=ROOM.mic_m[2])
    assert {(source.id, source.channel) for frame in frames for source in frame.sources} == {(1, 1)}
    assert off_by_deg(frames[-1].sources[0], 102, 12) < 5
    walls_before = {wall.id for wall in frames[360].walls}
    assert walls_before
    assert not walls_before & {wall.id for wall in frames[-1].walls}


@pytest.mark.parametrize("azimuth_deg", [50, 90, 180])
def test_one_who_takes_over_at_once_is_not_taken_for_a_turn_of_the_array(rng, azimuth_deg):
    places = (ROOM.mic_m + 1.4 * from_azimuth_elevation(each, 10) for each in (0, azimuth_deg))
    voices = (np.pad(signals.synthetic_talker(3, rng), pad) for pad in ((0, 3 * RATE), (3 * RATE, 0)))
    scene = sum(ROOM.response(place, 1).render(voice) for place, voice in zip(places, voices, strict=True))
    frames = analyze(signals.with_noise(scene, 30, rng))
    assert (frames[150].sources[0].id, frames[-1].sources[0].id) == (1, 2)


def test_a_seated_talker_beside_another_is_never_wholly_unsure(tmp_path):
    gtvv("demo", "--scene", "two", "--save", cwd=tmp_path)
    frames = frames_of(gtvv("analyze", "scene.wav", "--json", cwd=tmp_path))
    assert max(source["uncertainty_deg"] for frame in frames[60:] for source in frame["sources"]) < 15


def test_a_silent_seat_costs_no_pursuit():
    analyzer = LabAnalyzer(2, RATE)
    analyzer.process(np.r_[plane_wave(2, echoes=[(0, -50, 5, 0.5)]), silence(0.7, 2)])
    (seat,) = analyzer.estimator.reported_seats
    steps = seat.echoes.steps
    (source,) = analyzer.process(silence(0.2, 2))[-1].sources
    assert (seat.echoes.steps, round(source.reflections[0].delay_ms)) == (steps, 5)


def test_a_silent_seat_teaches_nothing():
    analyzer = LabAnalyzer(1, RATE)
    analyzer.process(np.r_[plane_wave(1), silence(0.7, 1)])
    tetrahedron = analyzer.estimator.analysis.tetrahedron
    lessons = tetrahedron.update_count
    assert analyzer.process(silence(0.2, 1))[-1].sources
    assert tetrahedron.update_count == lessons > 0
