"""One voice is one person, however they move, and other sounds are not people."""

import json

import numpy as np
import pytest
import soundfile
from scipy import signal

from gtvv.core import Analyzer
from gtvv.core.numerics.directions import from_azimuth_elevation
from gtvv.core.numerics.harmonics import n3d_harmonics
from gtvv.core.pipeline import hop
from gtvv.tools.lab.analysis import LabAnalyzer
from gtvv.tools.lab.simulation import signals
from support import RATE, analyze, shared, sn3d


def from_(dry, azimuth_deg, elevation_deg=10, order=2):
    return np.outer(dry / dry[dry != 0].std(), sn3d(azimuth_deg, elevation_deg, order))


def heard(scene):
    return analyze(signals.with_noise(scene, 35, np.random.default_rng(0)))


def sounding(frames, start_s=0, end_s=np.inf):
    return [source for frame in frames if start_s <= frame.time_s < end_s for source in frame.sources if source.active]


def real(name, seconds=6):
    sound, rate_hz = soundfile.read(next(shared(".").glob(name)), always_2d=True)
    return signal.resample_poly(sound[:, 0], RATE, rate_hz)[: seconds * RATE]


def voice_share(dry):
    """Of the frames within 20 dB of the loudest, since a recording's pauses hold its own noise."""
    sources = sounding(heard(from_(dry, 60)), 0.5)
    loudest_db = max(source.level_db for source in sources)
    return np.mean([source.voice for source in sources if source.level_db > loudest_db - 20])


@pytest.mark.parametrize("sound", [signals.synthetic_talker, signals.singer])
def test_speech_and_song_are_voices(sound, rng):
    assert voice_share(sound(6, rng)) > 0.85


@pytest.mark.parametrize("sound", [signals.claps, signals.clatter, signals.pink_noise, signals.tone])
def test_other_sounds_are_sources_but_no_voices(sound, rng):
    assert voice_share(sound(6, rng)) < 0.05


@pytest.mark.parametrize("name", ["arctic_aew", "arctic_axb", "libri_103", "libri_198", "libri_3436", "libri_5703"])
def test_real_speech_is_a_voice(name):
    assert voice_share(real(f"speech/{name}*")) > 0.8


def test_a_real_kitchen_is_no_voice():
    assert voice_share(real("recordings/noise_*")) < 0.05


def test_a_real_trumpet_is_mostly_no_voice():
    assert voice_share(real("recordings/trumpet_*")) < 0.5


def test_a_held_note_is_not_a_steady_noise(rng):
    assert np.mean([source.steady for source in sounding(heard(from_(signals.singer(6, rng), 60)))]) < 0.1


def test_a_voice_and_a_noise_can_share_a_direction(rng):
    speech = np.pad(signals.synthetic_talker(4, rng), 4 * RATE)
    frames = heard(from_(speech, 60) + 0.1 * from_(signals.pink_noise(12, rng), 60))
    shares = [np.mean([source.voice for source in sounding(frames, start_s, start_s + 3)]) for start_s in (1, 5, 9)]
    assert shares == pytest.approx([0, 1, 0], abs=0.15)


@pytest.mark.parametrize("seed", range(4))
def test_a_loud_echo_that_appears_later_is_no_second_person(seed):
    dry = signals.synthetic_talker(10, np.random.default_rng(seed))
    echo = np.roll(dry, 150) * (np.arange(len(dry)) > 5 * RATE)
    frames = heard(from_(dry, 20) + 0.9 * from_(echo, 130))
    assert np.mean([len(sounding([frame])) > 1 for frame in frames if frame.time_s > 5]) < 0.05
    assert (frames[-1].sources[0].id, frames[-1].sources[0].azimuth_deg) == (1, pytest.approx(20, abs=5))


@pytest.mark.parametrize("seed", range(4))
def test_two_who_speak_at_once_are_two(seed):
    rng = np.random.default_rng(seed)
    frames = heard(sum(from_(signals.synthetic_talker(6, rng), azimuth_deg) for azimuth_deg in (20, 130)))
    assert {source.id for source in sounding(frames, 4)} == {1, 2}


@pytest.mark.parametrize("options", [{}, {"seat": ["Host=100,10"]}])
def test_somebody_who_stands_up_is_the_same_person(options, rng):
    before, after = np.split(signals.synthetic_talker(8, rng), 2)
    scene = np.r_[from_(before, 100, 10), np.zeros((3 * RATE, 9)), from_(after, 100, 40)]
    frames = analyze(signals.with_noise(scene, 35, rng), **options)
    assert {source.id for source in sounding(frames)} == {1}
    assert frames[-1].sources[0].elevation_deg == pytest.approx(40, abs=3)


def test_a_walker_who_passes_a_silent_person_leaves_them_their_id(rng):
    seated = np.split(signals.synthetic_talker(6, rng), 2)
    walker = signals.synthetic_talker(8, rng)
    directions = np.array([from_azimuth_elevation(deg, 18) for deg in np.linspace(-70, 70, 500)])
    gains = n3d_harmonics(directions, 2) / np.sqrt([1, 3, 3, 3, 5, 5, 5, 5, 5])
    walk = walker[:, None] / walker.std() * np.repeat(gains, len(walker) // 500, axis=0)
    pause = np.zeros((RATE // 2, 9))
    frames = heard(np.r_[from_(seated[0], 0), pause, walk, pause, from_(seated[1], 0)])
    assert [{source.id for source in sounding(frames, *span_s)} for span_s in ((4, 11.5), (12.5, 15))] == [{2}, {1}]


def test_the_real_walker_is_one_person(tmp_path):
    truth = json.loads(shared("walker/truth.json").read_text())
    array = tmp_path / "ring.toml"
    rows = "".join(f"{{ x_m = {x}, y_m = {y}, z_m = {z} }}," for x, y, z in truth["capsules_m"])
    array.write_text(f"capsules = [{rows}]")
    take, rate_hz = soundfile.read(shared("walker/take.flac"))
    ids = [
        source.id for source in sounding(Analyzer(sample_rate_hz=rate_hz, array=array).process(take)) if source.voice
    ]
    assert np.bincount(ids).max() > 0.97 * len(ids)


def test_a_jump_to_a_new_place_does_not_make_a_walker(rng):
    dry = signals.synthetic_talker(8, rng)
    is_later = np.arange(len(dry)) > 4 * RATE
    scene = from_(dry * ~is_later, 40) + from_(dry * is_later, 62)
    analyzer = LabAnalyzer(2, RATE)
    frames = analyzer.process(signals.with_noise(scene, 35, rng))
    assert {source.id for source in sounding(frames)} == {1}
    assert abs(frames[-1].sources[0].azimuth_deg - 62) < 3
    (seat,) = analyzer.estimator.reported_seats
    assert seat.presence.mobility < 0.1


@pytest.mark.parametrize("fault", [np.nan, np.inf])
@pytest.mark.parametrize("part", ["gtvv.match", "gtvv.effective_bins", "echoes.mean_square_rate", "motion.quick"])
def test_a_seat_whose_numbers_break_starts_again_and_harms_no_other(rng, part, fault):
    scene = sum(from_(signals.synthetic_talker(4, rng), azimuth_deg) for azimuth_deg in (40, -100))
    before, after = np.split(signals.with_noise(scene, 35, rng), 2)
    analyzer = LabAnalyzer(2, RATE)
    ids = {source.id for source in analyzer.process(before)[-1].sources}
    record, field = part.split(".")
    analyzer.estimator.seats["known"][record][field][0, 0] = fault
    frames = analyzer.process(after)
    assert len(ids) == 2 and {source.id for source in sounding(frames, 3)} == ids
    assert all(np.isfinite([source.azimuth_deg, source.uncertainty_deg]).all() for source in sounding(frames))


def test_a_sleeper_who_stands_up_after_the_array_was_refitted_needs_no_restart(rng, monkeypatch):
    dry = signals.synthetic_talker(8, rng)
    time_s = np.arange(len(dry)) / RATE
    scene = signals.with_noise(from_(dry * (time_s < 3), 40, 10) + from_(dry * (time_s > 6), 40, 35), 35, rng)
    analyzer = LabAnalyzer(2, RATE)
    analyzer.process(scene[: 5 * RATE])
    analyzer._restart_estimator(analyzer._setup)
    matches = []
    steer_beams = hop.steer_beams

    def watching(boxed, with_pursuit):
        matches.append(boxed["seats"]["known"]["gtvv"]["match"].sum())
        steer_beams(boxed, with_pursuit)

    monkeypatch.setattr(hop, "steer_beams", watching)
    assert {source.id for source in sounding(analyzer.process(scene[5 * RATE :]))} == {1}
    assert np.isfinite(matches).all()
