import numpy as np
import pytest
import soundfile
from scipy import signal

from gtvv.core.microphone.encoding import from_convention
from gtvv.core.microphone.presets import PRESETS
from gtvv.core.numerics.directions import from_azimuth_elevation
from gtvv.core.pipeline.impulse_response import read_response
from gtvv.realtime.frame_json import from_line
from gtvv.tools.cli import main
from gtvv.tools.lab.experiments.walls import count_walls
from gtvv.tools.lab.simulation.room import Room
from support import frames_of, gtvv, off_by_deg, plane_wave, save, shared, sn3d

ARRIVALS = [(60, 20, 0, 1), (-100, 10, 4.3, 1.4), (170, 40, 21.07, 0.3), (0, 35, 93.5, 0.15)]


def response(microphone, rate_hz, rng):
    """With a delay before it, and a diffuse tail."""
    hz = np.fft.rfftfreq(rate_hz, 1 / rate_hz)
    spectra = 0
    for azimuth, elevation, delay_ms, gain in ARRIVALS:
        if isinstance(microphone, int):
            wave = sn3d(azimuth, elevation, microphone)[:, None]
        else:
            wave = microphone.plane_waves(from_azimuth_elevation([azimuth], [elevation]), np.minimum(hz, 8000))[:, 0]
        spectra = spectra + gain * wave * np.exp(-2j * np.pi * hz * (0.3 + delay_ms / 1000))
    samples = np.fft.irfft(spectra * (hz < 7800)).T
    times_s = np.arange(rate_hz)[:, None] / rate_hz - 0.31
    tail = signal.resample(rng.normal(size=(16_000, samples.shape[1])), rate_hz) * np.exp(-12 * times_s) * (times_s > 0)
    return samples + 0.004 * abs(samples).max() * tail


@pytest.mark.parametrize(("name", "rate_hz"), [(1, 44_100), (4, 16_000), ("zm1", 48_000), ("respeaker-6", 16_000)])
def test_each_arrival_is_listed_once_out_to_100_ms(name, rate_hz, rng):
    array = PRESETS.get(name)
    encoding = array.encoding(array.highest_order()) if array else from_convention("ambix", name)
    frame = read_response(response(array or name, rate_hz, rng), rate_hz, encoding)
    (source,) = frame.sources
    assert frame.time_s == pytest.approx(0.3, abs=2e-4)
    assert off_by_deg(source) < 4
    for echo, (azimuth, elevation, delay_ms, gain) in zip(source.reflections, ARRIVALS[1:], strict=False):
        assert off_by_deg(echo, azimuth, elevation) < 8
        assert (echo.delay_ms, echo.gain) == (pytest.approx(delay_ms, abs=0.03), pytest.approx(gain, rel=0.15))
    assert len(source.reflections) == 3


def test_a_measured_response_with_known_arrivals():
    (source,) = read_response(*soundfile.read(shared("hard/sofia_o4.wav")), from_convention("ambix", 4)).sources
    loudest = sorted(source.reflections[:3], key=lambda echo: echo.delay_ms)
    assert [round(echo.delay_ms) for echo in loudest] == [16, 32, 48]
    assert max(map(off_by_deg, [source, *loudest], [45, 15, -15, -45], [0] * 4)) < 4


def test_the_flag_is_suggested_and_gives_every_report(tmp_path, rng, wav):
    path = save(tmp_path / "ir.wav", response(1, 16_000, rng))
    assert "--response" in gtvv("analyze", path).stderr
    assert not gtvv("warmup").returncode
    log = gtvv("analyze", wav, "--response").stderr
    assert "does not look like" in log and "compiling" not in log
    done = gtvv("analyze", path, "--response", "--csv", tmp_path / "a.csv", "--plot", tmp_path / "a.svg")
    assert ("93.5" in done.stdout, done.stderr) == (True, "")
    assert len((tmp_path / "a.csv").read_text().splitlines()) == 5
    assert (tmp_path / "a.svg").stat().st_size
    assert frames_of(gtvv("analyze", save(path, 0 * plane_wave(1)), "--response", "--json"))[0]["sources"] == []


def test_responses_give_range_and_walls_alone_and_more_together(tmp_path, capfd):
    room = Room((6.3, 4.1, 2.9), 0.3, (2.0, 1.5, 1.2))
    places = np.array([[3.4, 2.6, 1.6], [0.9, 2.9, 1.2]])
    for i, place in enumerate(places):
        save(tmp_path / f"{i}.wav", room.response(place, 2).ir)

    def analyze(*options):
        assert not main(["analyze", str(tmp_path), "--response", "--json", *options])
        output, log = capfd.readouterr()
        return [*map(from_line, output.encode().splitlines())], log

    (alone, hint) = analyze()
    (together, _) = analyze("--same-room")
    assert "--same-room" in hint
    errors = [
        [frame.sources[0].distance_m for frame in each] / np.linalg.norm(places - room.mic_m, axis=1) - 1
        for each in (alone, together)
    ]
    assert abs(errors[1]).max() < 0.03
    assert abs(errors[1]).max() < abs(errors[0]).max() < 0.05
    for frame in (*alone, *together):
        assert len(frame.walls) >= 5  # the far one's echo is not among the 16 strongest
        assert count_walls(frame.walls, room)[1] == 0
        assert {echo.wall for echo in frame.sources[0].reflections} - {None} <= {wall.id for wall in frame.walls}
    assert "1.20 m below the microphone, and not 1.80" in analyze("--mic-height", "1.8")[1]
