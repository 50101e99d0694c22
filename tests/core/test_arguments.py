"""The Python interface, as someone who has not read the flags meets it."""

from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version

import numpy as np
import pytest

from gtvv.core import Analyzer, InputError, __version__
from gtvv.core.microphone.encoding import fuma_to_ambix
from gtvv.core.microphone.presets import PRESETS
from gtvv.core.numerics.directions import from_azimuth_elevation
from gtvv.tools import analyze_file
from gtvv.tools.lab.analysis import LabAnalyzer
from support import RATE, heard_by, off_by_deg, plane_wave, room_scene, save

FIRST = plane_wave(1)
BOARD = heard_by(PRESETS["respeaker-usb"])


@pytest.mark.parametrize(
    ("samples", "arguments"),
    [
        (FIRST @ np.linalg.inv(fuma_to_ambix(1)).T, {"order": 1, "format": "FuMa"}),
        (FIRST[:, ::-1], {"inputs": [4, 3, 2, 1]}),
        (np.c_[FIRST[::-1], FIRST], {"order": 1, "inputs": "5-8"}),
        (FIRST * [1, -1, -1, 1], {"order": 1, "mount": "inverted"}),
        (plane_wave(1, 150), {"order": 1, "rotate": (-90, 0, 0)}),
        (np.pad(BOARD, ((0, 0), (1, 1))), {"array": "respeaker-usb"}),
        (BOARD, {"array": PRESETS["respeaker-usb"], "inputs": range(1, 5)}),
    ],
)
def test_the_input_options(samples, arguments, tmp_path):
    frames = Analyzer(sample_rate_hz=RATE, **arguments).process(samples)
    assert off_by_deg(frames[-1].sources[0]) < 5
    assert [*analyze_file(save(tmp_path / "a.wav", samples), **arguments)] == frames


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"order": 4, "array": "zm1"}, "use order=3"),
        ({"order": 1, "array": "ambeo", "format": "fuma"}, "format= is for"),
        ({"order": 1, "array": "soundfield"}, "em32"),
        ({"inputs": [0, 1, 2, 3]}, "from 1"),
        ({"order": 1, "rotate": 90}, "yaw"),
        ({"order": 1, "mount": "sideways"}, "endfire"),
        ({}, "order"),
    ],
)
def test_advice_names_arguments(arguments, words):
    with pytest.raises(InputError, match=words) as refusal:
        Analyzer(sample_rate_hz=RATE, **arguments)
    assert "--" not in str(refusal.value)


def test_warnings_name_arguments():
    (analyzer := Analyzer(1, RATE)).process(room_scene(1, 1)[0] * [1, *[3**0.5] * 3])
    assert 'format="n3d"' in analyzer.warnings["normalisation"]


@pytest.mark.parametrize("samples", [128, 32_000])
def test_channels_first_is_refused(samples):
    with pytest.raises(InputError, match="channels first"):
        Analyzer(1, RATE).process(FIRST[:samples].T)


def test_threads_take_turns():
    analyzer = Analyzer(3, RATE, stems=True)
    with ThreadPoolExecutor(4) as pool:
        frames = [frame for some in pool.map(analyzer.process, [plane_wave(3)[:3000]] * 40) for frame in some]
    assert sorted(frame.frame for frame in frames) == list(range(40 * 3000 // 256 - 3))


@pytest.mark.parametrize(
    ("samples", "arguments"), [(plane_wave(3), {"order": 3}), (BOARD, {"array": "respeaker-usb", "inputs": "1-4"})]
)
def test_the_energy_map_peaks_at_the_source(samples, arguments):
    analyzer = LabAnalyzer(sample_rate_hz=RATE, **arguments)
    total = 0
    for block in np.split(samples, 40):
        analyzer.process(block)
        total = total + analyzer.energy_map()
    row, column = np.unravel_index(total[:12].argmax(), (12, 48))
    peak = from_azimuth_elevation(180 - 7.5 * (column + 0.5), 90 - 7.5 * (row + 0.5))
    assert peak @ from_azimuth_elevation(60, 20) > 0.98


def test_peaks_and_the_version():
    (analyzer := LabAnalyzer(1, RATE)).process(FIRST[:4096])
    assert analyzer.peaks_dbfs()[2] == pytest.approx(20 * np.log10(abs(FIRST[:4096, 1]).max()), abs=0.06)
    assert __version__ == version("gtvv")
