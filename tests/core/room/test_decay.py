"""The room's decay and a source's response, from speech alone."""

import functools
import re
import subprocess

import numpy as np
import pytest
import soundfile
from scipy import signal

from gtvv.core import Analyzer
from gtvv.tools import summarize_file
from gtvv.tools.lab.simulation import signals
from support import RATE, ROOT, assert_refused, gtvv, heard_by, need, off_by_deg, plane_wave, save, sn3d

ECHOES = [(-70, 0, 160, 0.4), (150, 30, 300, 0.3)]  # Azimuth, elevation, delay in samples, and gain.


def hall(rt60_s, tail_energy=1.0, azimuth_deg=40, echoes=ECHOES):
    """First order: the direct sound, two echoes, and a diffuse tail."""
    times_s = np.arange(round(1.2 * rt60_s * RATE)) / RATE
    response = signals.diffuse_noise((len(times_s), 4), np.random.default_rng(1))
    response *= (10 ** (-3 * times_s / rt60_s) * np.minimum(times_s / 0.03, 1))[:, None]
    response *= tail_energy**0.5 / np.linalg.norm(response[:, 0])
    for *place, delay_samples, gain in [(azimuth_deg, 10, 0, 1), *echoes]:
        response[delay_samples] += gain * sn3d(*place, 1)
    return response


def ratio_db(response, split_s):
    early, late = np.split(response[:, 0] ** 2, [round(split_s * RATE)])
    return 10 * np.log10(early.sum() / late.sum())


def through(response, dry):
    scene = signal.fftconvolve(dry[:, None], response, axes=0)[: len(dry)]
    return signals.with_noise(scene, 35, np.random.default_rng(2))


@functools.cache
def speech():
    return signals.synthetic_talker(24, np.random.default_rng(3))


@pytest.mark.parametrize(("rt60_s", "tail_energy"), [(0.4, 0.5), (1.0, 1.0), (2.0, 3.0)])
def test_speech_gives_the_reverberation_time_and_the_clarity(tmp_path, rt60_s, tail_energy):
    response = hall(rt60_s, tail_energy)
    summary = summarize_file(save(tmp_path / "take.wav", through(response, speech())))
    assert summary.rt60_s == pytest.approx(rt60_s, rel=0.15)
    assert [summary.rt60_by_octave_s[hz] for hz in ("500", "1000", "2000")] == pytest.approx([rt60_s] * 3, rel=0.25)
    assert summary.sources[0].c50_db == pytest.approx(ratio_db(response, 0.05), abs=2)
    assert summary.sources[0].drr_db == pytest.approx(ratio_db(response, 0.0025), abs=4)


@pytest.mark.parametrize("tail_energy", [0.05, 0.2])
def test_the_pitch_of_a_close_voice_is_not_counted_as_reflections(tmp_path, tail_energy):
    response = hall(0.6, tail_energy, echoes=[])
    summary = summarize_file(save(tmp_path / "take.wav", through(response, speech())))
    assert summary.sources[0].drr_db == pytest.approx(ratio_db(response, 0.0025), abs=2)


def test_a_frame_has_no_time_until_it_has_one_within_a_quarter():
    times_s = [frame.rt60_s for frame in Analyzer(1, RATE).process(through(hall(0.8), speech()))]
    assert times_s[60] is None
    assert None not in times_s[-300:]
    assert np.mean([abs(time_s / 0.8 - 1) < 0.25 for time_s in times_s if time_s]) > 0.9


def test_the_open_air_and_an_instrument_that_rings_by_itself_give_no_time(rng):
    assert Analyzer(1, RATE).process(through(sn3d(40, 10, 1)[None], speech()))[-1].rt60_s is None
    times_s = np.arange(RATE) / RATE
    notes = np.zeros(21 * RATE)
    for start in range(0, 20 * RATE, 6000):
        pitch_hz = 220 * 2 ** (rng.integers(20) / 12)
        overtones = sum(np.sin(2 * np.pi * n * pitch_hz * times_s) / n for n in range(1, 9))
        notes[start : start + RATE] += overtones * np.exp(-4 * times_s)
    assert Analyzer(1, RATE).process(through(hall(0.4), notes))[-1].rt60_s is None


@pytest.mark.parametrize("noise", [0, 3e-4])
def test_a_response_gives_the_same_figures_straight_off(tmp_path, rng, noise):
    response = np.pad(hall(0.7), ((800, RATE), (0, 0)))
    path = save(tmp_path / "ir.wav", 0.5 * (response + noise * rng.standard_normal(response.shape)))
    summary = summarize_file(path, response=True)
    assert summary.rt60_s == pytest.approx(0.7, rel=0.12)
    assert summary.sources[0].c50_db == pytest.approx(ratio_db(response[800:], 0.05), abs=1.2)
    assert summary.sources[0].drr_db == pytest.approx(ratio_db(response[800:], 0.0025), abs=0.3)


def test_in_a_hall_at_first_order_the_strong_echoes_are_found_and_keep_their_ids():
    frames = Analyzer(1, RATE).process(through(hall(2.0, 6.0), speech()))[-400:]
    for *place, delay_samples, gain in ECHOES:
        found = [
            echo
            for frame in frames
            for echo in frame.sources[0].reflections
            if abs(echo.delay_ms - delay_samples / 16) < 0.3 and off_by_deg(echo, *place) < 20
        ]
        assert 0.9 * len(frames) < len(found) <= len(frames)
        assert len({echo.id for echo in found}) == 1
        assert np.median([echo.gain for echo in found]) == pytest.approx(gain, rel=0.5)
    for frame in frames:
        ids = [echo.id for echo in frame.sources[0].reflections]
        assert len(ids) == len(set(ids))


def test_a_saved_response_is_that_room_and_a_convolver_takes_it(tmp_path):
    response = hall(0.9)
    take = save(tmp_path / "scene.wav", signal.resample_poly(through(response, speech()), 3, 1), 48_000)
    path = summarize_file(take, save_responses=tmp_path / "responses").sources[0].response
    saved, rate_hz = soundfile.read(path)
    assert (rate_hz, saved.shape[1]) == (48_000, 4)
    again = summarize_file(path, response=True)
    assert again.rt60_s == pytest.approx(0.9, rel=0.15)
    assert again.sources[0].c50_db == pytest.approx(ratio_db(response, 0.05), abs=2.5)
    assert off_by_deg(again.sources[0], 40, 10) < 4
    for echo, (*place, delay_samples, _) in zip(again.sources[0].reflections, ECHOES, strict=False):
        assert off_by_deg(echo, *place) < 15
        assert echo.delay_ms == pytest.approx(delay_samples / 16, abs=0.1)

    line = 0.05 * speech()[:RATE]
    save(tmp_path / "line.wav", line, 48_000)
    (recipe,) = re.findall(r"(?s)```sh\n(ffmpeg.*?)```", (ROOT / "docs" / "reverberation.md").read_text())
    need("ffmpeg")
    recipe = recipe.replace("16", "4").replace("hexadecagonal", "4.0")
    subprocess.run(["bash", "-ec", recipe], cwd=tmp_path, check=True, capture_output=True, stdin=subprocess.DEVNULL)
    wanted = signal.fftconvolve(line[:, None], saved, axes=0)
    assert np.std(soundfile.read(tmp_path / "wet.wav")[0][: len(wanted)] - wanted) < 0.01 * wanted.std()


def test_a_ring_saves_its_capsules(tmp_path):
    from gtvv.core.microphone.presets import PRESETS

    take = save(tmp_path / "take.wav", heard_by(PRESETS["respeaker-6"], seconds=6, echoes=[(-70, 0, 10, 0.5)]))
    ring = {"array": "respeaker-6", "inputs": "1-6"}
    path = summarize_file(take, save_responses=tmp_path, **ring).sources[0].response
    source = summarize_file(path, response=True, **ring).sources[0]
    assert soundfile.info(path).channels == 6
    assert off_by_deg(source) < 4
    assert source.reflections[0].delay_ms == pytest.approx(10, abs=0.1)
    assert abs(source.reflections[0].azimuth_deg + 70) < 10


def test_another_takes_responses_stay_and_a_walker_gets_none(tmp_path):
    folder = tmp_path / "responses"
    paths = []
    for card, azimuth_deg in (("one", 40), ("two", -100), ("one", 40)):
        (tmp_path / card).mkdir(exist_ok=True)
        if not (take := tmp_path / card / "take.wav").exists():
            save(take, through(hall(0.4, 0.2, azimuth_deg), speech()[: 4 * RATE]))
        paths.append(summarize_file(take, save_responses=folder).sources[0].response)
    assert paths[0] == paths[2] != paths[1]
    assert sorted(path.name for path in folder.iterdir()) == ["take-2_response_1.wav", "take_response_1.wav"]
    walk = speech()[: 5 * RATE, None] * sn3d(np.arange(5 * RATE) / RATE * 25, 0, 1)
    take = save(tmp_path / "walk.wav", signals.with_noise(walk, 40, np.random.default_rng(0)))
    assert summarize_file(take, save_responses=folder).sources[0].response is None


def test_responses_need_speech_and_a_folder(wav):
    assert_refused(gtvv("analyze", wav, "--response", "--save-responses", wav.parent), "--response")
    assert_refused(gtvv("analyze", wav, "--save-responses", wav), "folder")


def test_a_loop_of_dry_sound_gives_no_time():
    loop = np.tile(plane_wave(1, seconds=4), (40, 1))
    assert Analyzer(1, RATE).process(loop)[-1].rt60_s is None
