"""Array files, ODAS configurations and SOFA files, as users bring them."""

import re

import netCDF4
import numpy as np
import pytest
import sofar
from hypothesis import given
from hypothesis import strategies as st

from gtvv.core import InputError
from gtvv.core.descriptions.array_file import load_array
from gtvv.core.errors import with_flags
from gtvv.core.microphone.presets import PRESETS
from gtvv.core.numerics.directions import spiral_grid
from support import assert_refused, frames_of, gtvv, heard_by, off_by_deg, save

BOARD = PRESETS["respeaker-usb"]
ODAS = """# a board on channels 2 to 5
version = "2.1";
raw: { fS = 16000; nChannels = 6; interface: { type = "soundcard"; card = 1; } }
mapping: { map: (2, 3, 4, 5); }
general:
{
    epsilon = 1E-20;  // a comment
    mics = (
        /* the first */ { mu = ( -0.032, +0.000, +0.000 );
          direction = ( +0.000, +0.000, +1.000 ); angle = (80.0, 100.0); },
        { mu = ( +0.000, -0.032, +0.000 ); },
        { mu = [ +0.032, +0.000, +0.000 ]; },
        { mu = ( +0.000, +0.032, +0.000 ); }
    );
};
sst: { target: (); path = "a#b"; }
"""
TOML = """capsules = [
  { x_mm = -32, y_mm = 0, z_mm = 0 }, { x_cm = 0, y_cm = -3.2 }, { x_m = 0.032, y_m = 0 }, { x_mm = 0, y_mm = 32 },
]
"""


def written(folder, name, text, encoding="utf-8"):
    (path := folder / name).write_bytes(text.encode(encoding))
    return path


def sofa_of(path, array, directions, taps=256):
    sofa = sofar.Sofa("GeneralFIR")
    hz = np.fft.rfftfreq(taps, 1 / 48_000)
    jitter_s = np.random.default_rng(0).uniform(0.002, 0.0023, (len(directions), 1))  # no loudspeaker is placed exactly
    spectra = array.plane_waves(directions, hz) * np.exp(-2j * np.pi * jitter_s * hz) / (1 + (hz / 15_000) ** 8)
    sofa.Data_IR = np.fft.irfft(spectra).transpose(1, 0, 2)
    sofa.Data_Delay = np.zeros((1, array.capsule_count))
    x, y, z = directions.T
    sofa.SourcePosition = np.column_stack([np.degrees(np.arctan2(y, x)), np.degrees(np.arcsin(z)), 2 + 0 * z])
    sofa.ReceiverPosition = np.array([capsule.position_m for capsule in array.capsules])
    sofar.write_sofa(str(path), sofa)
    return path


def test_every_way_to_name_a_board_gives_the_same_talker(tmp_path):
    capsules = heard_by(BOARD, 60, 30, echoes=[(-75, 40, 6, 0.5)])
    four = save(tmp_path / "four.wav", capsules)
    six = save(tmp_path / "six.wav", np.pad(capsules, ((0, 0), (1, 1))))
    for scene, array in [
        (six, "respeaker-usb"),
        (four, "respeaker-usb"),
        (six, written(tmp_path, "odas.cfg", ODAS)),
        (four, written(tmp_path, "board.toml", TOML)),
        (four, sofa_of(tmp_path / "board.sofa", BOARD, spiral_grid(300))),
    ]:
        (source,) = frames_of(gtvv("analyze", scene, "--array", array, "--json"))[-1]["sources"]
        assert off_by_deg(source, 60, 30) < 3
        assert off_by_deg(source["reflections"][0], -75, 40) < 6
    assert_refused(gtvv("analyze", four, "--array", "uma8"), "4 channels", "7 capsules")
    assert_refused(gtvv("analyze", four, "--array", "respeaker-usb", "--method", "paper"), "default method")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_configuration_saved_on_windows_is_the_same(tmp_path, encoding):
    array = load_array(written(tmp_path, "ODAS.CFG", ODAS.replace("\n", "\r\n").title(), encoding))
    assert [capsule.position_m for capsule in array.capsules] == [capsule.position_m for capsule in BOARD.capsules]
    assert (array.columns, array.device_channels) == (BOARD.columns, 6)


def test_patterns_facings_and_a_rigid_baffle(tmp_path):
    text = 'pattern = "cardioid"\n' + TOML.replace(
        "x_cm = 0,", 'x_cm = 0, pattern = "figure8", facing_elevation_deg = 90,'
    )
    first, second, *_ = load_array(written(tmp_path, "a.toml", text)).capsules
    assert (first.omni_share, first.facing) == (0.5, (-1, 0, 0))
    assert (second.omni_share, second.facing) == (0, pytest.approx((0, 0, 1)))
    sphere = load_array(written(tmp_path, "b.toml", 'baffle = "rigid"\n' + TOML))
    assert (sphere.rigid, sphere.radius_m, sphere.angles_deg[3]) == (True, pytest.approx(0.032), (90, 0))


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.cfg", ODAS[: ODAS.index("{ mu = [")], "cut short"),
        ("a.cfg", ODAS[: ODAS.index("general")], "no list general.mics"),
        ("a.cfg", ODAS.replace("0.032", "32.0"), "must be in metres"),
        ("a.cfg", ODAS.replace("2, 3, 4, 5", "2, 3, 3, 5"), "4 different channels"),
        ("a.cfg", ODAS.replace("-0.032, +0.000, +0.000", "-0.032, +0.000"), "microphone 1 has no position"),
        ("a.cfg", ODAS.replace("fS = ", "fS "), "line 3"),
        ("a.cfg", ODAS.replace("map:", "mop:"), "mapping.map must name"),
        ("a.cfg", "a = " + "(" * 5000, "fewer brackets"),
        ("a.toml", TOML.replace("x_m = 0.032", "x_m = 32"), "capsule 3.*write x_mm"),
        ("a.toml", TOML.replace("y_mm = 32", "y_mm = -32"), "capsules 2 and 4"),
        ("a.toml", TOML.replace("x_mm = 0, ", ""), "capsule 4: give x once"),
        ("a.toml", "radius_mm = 32\n" + TOML, "remove radius_mm"),
        ("a.toml", 'baffle = "rigid"\n' + TOML.replace("-32", "-60"), "equally far"),
        ("a.toml", 'preset = "uma8"\nradius_mm = 40', "--array uma8"),
        ("a.xml", "<MicArray/>", "takes a preset.s name, a .toml"),
        ("a.sofa", "no HDF5", "cannot be read as SOFA"),
    ],
)
def test_bad_geometry_names_the_cause_and_the_cure(tmp_path, name, text, words):
    with pytest.raises(InputError) as refusal:
        array = load_array(written(tmp_path, name, text))
        array.encoding(array.highest_order())
    assert re.search(words, with_flags(refusal.value))


@pytest.mark.parametrize("unit", [1, np.pi / 180])
@pytest.mark.parametrize("from_the_top", [False, True])
def test_sofa_angles_in_radians_or_from_the_top(tmp_path, unit, from_the_top):
    path = sofa_of(tmp_path / "board.sofa", BOARD, grid := spiral_grid(100))
    with netCDF4.Dataset(path, "a") as file:
        azimuths, elevations, _ = file["SourcePosition"][:].T
        file["SourcePosition"][:, :2] = unit * np.c_[azimuths % 360, 90 - elevations if from_the_top else elevations]
    assert load_array(path).directions == pytest.approx(grid, abs=1e-6)


def test_sofa_capsules_may_be_given_for_each_measurement(tmp_path):
    each = sofa_of(tmp_path / "each.sofa", BOARD, spiral_grid(100))
    positions_m = load_array(each).positions_m
    with netCDF4.Dataset(each, "a") as file:
        file.renameVariable("ReceiverPosition", "Earlier")
        file.createVariable("ReceiverPosition", "f8", ("R", "C", "M"))[:] = positions_m[..., None].repeat(100, axis=2)
    assert np.array_equal(load_array(each).positions_m, positions_m)
    with netCDF4.Dataset(each, "a") as file:
        file["ReceiverPosition"][0, 0, 50] += 0.01
    with pytest.raises(InputError, match="move"):
        load_array(each)


def test_sofa_files_that_will_not_do(tmp_path):
    level = spiral_grid(200) * [1, 1, 0]
    ring = load_array(sofa_of(tmp_path / "ring.sofa", BOARD, level / np.linalg.norm(level, axis=1, keepdims=True)))
    with pytest.raises(InputError, match="no measurement within"):
        ring.encoding(ring.highest_order())
    with netCDF4.Dataset(huge := tmp_path / "huge.sofa", "w") as file:
        for name, size in (("M", 10_000), ("R", 64), ("N", 100_000)):
            file.createDimension(name, size)
        file.createVariable("Data.IR", "f8", ("M", "R", "N"), zlib=True)
    assert_refused(gtvv("analyze", save(tmp_path / "a.wav", heard_by(BOARD)), "--array", huge), "too large", "cut")


@given(st.integers(0, len(ODAS)), st.integers(0, 20), st.text('(){}[]",;=:#/*\\\n -.019emu', max_size=4))
def test_a_damaged_configuration_is_read_or_refused(tmp_path_factory, at, lost, junk):
    path = written(tmp_path_factory.getbasetemp(), "damaged.cfg", ODAS[:at] + junk + ODAS[at + lost :])
    try:
        assert load_array(path).capsule_count <= 4
    except InputError as error:
        assert "damaged.cfg" in str(error)
