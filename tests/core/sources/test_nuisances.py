"""What is no source, and what used to hide or misplace one."""

import dataclasses

import numpy as np
import pytest
from scipy import signal
from scipy.ndimage import uniform_filter1d

from gtvv.core import Analyzer, InputError
from gtvv.core.microphone.presets import PRESETS
from gtvv.core.numerics.directions import to_azimuth_elevation
from gtvv.tools.lab.analysis import LabAnalyzer
from gtvv.tools.lab.simulation import lifelike, rigs, scenes, signals
from gtvv.tools.lab.simulation.room import Room
from support import RATE, analyze, hum, off_by_deg, plane_wave, sn3d, wind

ROOM = Room((6, 5, 3), 0.4, (2.7, 2.2, 1.2))
SECONDS = 5
SAMPLES = SECONDS * RATE
TIME_S = np.arange(SAMPLES) / RATE
TO_AMBIX = np.column_stack([np.full(4, 0.5), 1.5 * PRESETS["h3vr"].directions[:, [1, 2, 0]]])


def in_room(dry, azimuth_deg, elevation_deg, order):
    scene = ROOM.response(scenes.circling(ROOM, azimuth_deg, elevation_deg, 1.4)(0), order).render(dry)
    return scene / scene[:, 0].std()


def assert_only(frames, *place, within_deg=8):
    """One source at `place` under one id, or none if there is no place."""
    sources = [source for frame in frames[100:] for source in frame.sources]
    assert len({source.id for source in sources}) == bool(place)
    if place:
        assert np.mean([off_by_deg(source, *place) < within_deg for source in sources]) > 0.9
        assert len(sources) > 0.9 * len(frames[100:])


def through(form, capsules):
    if form == "recorder":
        return analyze(0.02 * capsules @ TO_AMBIX)
    array = PRESETS[form]
    return LabAnalyzer(order := array.highest_order(), RATE, encoding=array.encoding(order)).process(0.02 * capsules)


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("kind", ["hum", "hum under the noise", "unequal hum", "mains alone", "DC"])
def test_what_comes_by_wire_is_no_source(rng, order, kind):
    floor = 0.001 * signals.diffuse_noise((SAMPLES, (order + 1) ** 2), rng)
    scene = {
        "hum": 0.01 * hum(50, SAMPLES, rng),
        "hum under the noise": 0.0005 * hum(60, SAMPLES, rng),
        "unequal hum": 0.01 * hum(60, SAMPLES, rng) * rng.uniform(0.7, 1.4, floor.shape[1]),
        "mains alone": 0.5 * np.sin(2 * np.pi * 50 * TIME_S)[:, None],
        "DC": 0.5 - floor,
    }[kind]
    assert_only(analyze(floor + scene))


@pytest.mark.parametrize("form", ["h3vr", "recorder", "zm1", "respeaker-6"])
@pytest.mark.parametrize("kind", ["wind", "hiss", "hum"])
def test_what_arises_in_the_capsules_is_no_source(rng, form, kind):
    count = PRESETS.get(form, PRESETS["h3vr"]).capsule_count
    floor = 0.006 * rng.standard_normal((SAMPLES, count))
    scene = {
        "wind": floor + wind(SAMPLES, count, rng),
        "hiss": floor * np.where(np.arange(count) == 1, 2, 1),
        "hum": floor + 0.06 * hum(50, SAMPLES, rng) * rng.uniform(0.7, 1.4, count),
    }[kind]
    assert np.mean([bool(frame.sources) for frame in through(form, scene)]) < 0.03


@pytest.mark.parametrize("top_hz", [100, 250])
def test_a_thump_on_a_board_is_no_source_but_a_talker_above_it_is(rng, top_hz):
    knocks = rng.standard_normal(SAMPLES) * np.exp(-(TIME_S % 0.7) / 0.03)
    thumps = signal.sosfilt(signal.butter(2, top_hz, fs=RATE, output="sos"), knocks)
    floor = 0.01 * rng.standard_normal((SAMPLES, 6))
    gains = rng.uniform(0.8, 1.25, 6)
    assert not any(frame.sources for frame in through("respeaker-6", floor + np.outer(thumps / thumps.std(), gains)))
    talker = np.outer(signals.synthetic_talker(SECONDS, rng), gains)
    assert_only(through("respeaker-6", floor + talker), 0, 90)


@pytest.mark.parametrize("form", ["h3vr", "recorder"])
@pytest.mark.parametrize("kind", ["wind", "hum"])
def test_a_talker_is_found_beside_them(rng, form, kind):
    room = lifelike.lived_in(ROOM, rng)
    rig = rigs.build(rigs.Kind("h3vr", 1), rng)
    take = scenes.record(room, scenes.circling(ROOM, -70, 10, 1.4), signals.synthetic_talker(SECONDS, rng), rig, rng)
    trouble = wind(SAMPLES, 4, rng) if kind == "wind" else 0.2 * hum(50, SAMPLES, rng)
    scene = take.capsules / take.capsules.std() + trouble + 0.006 * rng.standard_normal((SAMPLES, 4))
    assert_only(through(form, scene), -70, 10)


@pytest.mark.parametrize("kind", [rigs.ideal(1), rigs.ideal(3), rigs.KINDS["Ambeo, raw"], rigs.KINDS["ZM-1, raw"]])
def test_a_table_neither_pulls_the_direction_nor_makes_a_second_source(rng, kind):
    room = dataclasses.replace(ROOM, mic_m=(2.7, 2.2, 0.1))
    rig = rigs.build(kind, rng, wear=0)
    place = np.array([3.4, 1.5, 0.4])
    take = scenes.record(
        lifelike.lived_in(room, rng, 0.3), scenes.staying(place), signals.synthetic_talker(SECONDS, rng), rig, rng
    )
    frames = rigs.analyzer_for(kind).process(rig.deliver(take.capsules, 35, rng))
    assert_only(frames, *to_azimuth_elevation(*(place - room.mic_m)), within_deg=5)


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("hz", [1000, 2000, 1234])
def test_a_steady_tone_stays(rng, order, hz):
    tone = np.outer(np.sin(2 * np.pi * hz * TIME_S) * (TIME_S > 1), sn3d(60, 20, order))
    assert_only(analyze(signals.with_noise(tone, 40, rng)), 60, 20)


def test_a_tone_among_standing_waves_says_how_unsure_it_is(rng):
    sources = []
    for hz in rng.uniform(200, 2500, 16):
        scene = signals.with_noise(in_room(np.sin(2 * np.pi * hz * TIME_S[: 4 * RATE]), 60, 10, 1), 35, rng)
        sources += analyze(scene)[-1].sources
    errors_deg, claims_deg = np.array([(off_by_deg(s, 60, 10), s.uncertainty_deg) for s in sources]).T
    assert errors_deg.max() > 30
    assert np.mean(errors_deg <= claims_deg) >= 0.5
    assert (errors_deg < 4 * claims_deg).all()


def fan_and_talker(rng, order):
    fan = in_room(signals.pink_noise(6, rng), 100, -20, order)
    talker = signals.synthetic_talker(3, rng)
    return signals.with_noise(0.1 * fan + in_room(np.pad(talker, (3 * RATE, 0)), -30, 10, order), 50, rng)


def test_a_loud_newcomer_gets_an_id_of_its_own(rng):
    sources = [source for frame in analyze(fan_and_talker(rng, 1))[60:] for source in frame.sources]
    assert {source.id for source in sources if off_by_deg(source, 100, -20) < 25} == {1}
    assert {source.id for source in sources if off_by_deg(source, -30, 10) < 25} == {2}


@pytest.mark.parametrize("order", [1, 3])
def test_a_fan_is_steady_and_leaves_the_first_place_and_channel_to_a_talker(rng, order):
    frames = analyze(fan_and_talker(rng, order))[220:]
    kinds = [[(source.steady, source.channel) for source in frame.sources] for frame in frames]
    assert np.mean([each == [(False, 1), (True, 4)] for each in kinds]) > 0.9


def test_an_ignored_direction_takes_neither_an_id_nor_a_place(rng):
    frames = analyze(fan_and_talker(rng, 3), max_sources=1, ignore=[(100, -20, 20)])
    assert not any(frame.sources for frame in frames[:180])
    assert_only(frames[110:], -30, 10)
    assert frames[-1].sources[0].id == 1
    assert not any(frame.sources for frame in analyze(plane_wave(2), "paper", ignore=[(55, 20, 15)])[30:])
    for wrong in ([(0, 100, 5)], [(0, 0)], (1, 2, 3), [(0, 0, 5)] * 17):
        with pytest.raises(InputError, match="ignore"):
            Analyzer(1, RATE, ignore=wrong)


@pytest.mark.parametrize("order", [1, 3])
def test_each_sources_level_is_that_of_its_own_sound(rng, order):
    bursts = np.where(np.arange(SAMPLES) % 8000 < 6000, 1, 0.01)
    bands = (signal.butter(8, hz, "band", fs=RATE, output="sos") for hz in ((300, 2000), (3000, 6000)))
    low, high = (signal.sosfilt(band, rng.standard_normal(SAMPLES)) for band in bands)
    other_bursts = np.roll(bursts, 2000)  # Two sounds that rise and fall together would be one source.
    scene = np.outer(0.1 * low / low.std() * bursts, sn3d(60, 20, order))
    scene += np.outer(0.02 * high / high.std() * other_bursts, sn3d(-90, 0, order))
    frames = analyze(scene[:-2000])[-8:]
    for place, level_db in (((60, 20), -20), ((-90, 0), -34)):
        levels_db = [s.level_db for frame in frames for s in frame.sources if off_by_deg(s, *place) < 10]
        assert np.mean(levels_db) == pytest.approx(level_db, abs=1)


@pytest.mark.parametrize("seed", range(4))
def test_steady_wind_of_unequal_strength_is_no_source(seed):
    rng = np.random.default_rng(seed)
    ambeo = PRESETS["ambeo"].encoding(1)
    gusts = wind(6 * RATE, 4, rng)
    steady = gusts / np.sqrt(uniform_filter1d(gusts**2, RATE // 4, axis=0)) * rng.permutation([1, 0.8, 0.55, 0.1])
    frames = LabAnalyzer(1, RATE, encoding=ambeo).process(0.05 * steady + 3e-4 * rng.standard_normal(steady.shape))
    assert not any(frame.sources for frame in frames)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_talker_does_not_push_a_fan_from_its_place(seed):
    rng = np.random.default_rng(seed)
    talker = np.concatenate([np.zeros(3 * RATE), signals.synthetic_talker(9, rng)])
    fan = in_room(signals.pink_noise(12, rng), 25, 10, 1)
    frames = analyze(0.05 * (in_room(talker, 60, 10, 1) + fan))
    (alone,) = frames[180].sources
    later = [source for frame in frames[200:] for source in frame.sources]
    fans = [source for source in later if source.id == alone.id]
    assert len(fans) == len(frames[200:])
    assert max(off_by_deg(source, alone.azimuth_deg, alone.elevation_deg) for source in fans) < 8
    assert len({source.id for source in later}) == 2
