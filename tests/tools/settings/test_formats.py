"""One scene, saved and wired in many ways, gives one answer."""

import contextlib
import io
import os
import struct
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gtvv.core import InputError
from gtvv.core.descriptions.array_file import load_array
from gtvv.core.microphone.encoding import ambix_to_n3d, fuma_to_ambix
from gtvv.core.microphone.presets import PRESETS
from gtvv.realtime.files.headers import read_header
from gtvv.realtime.files.recording import Recording
from support import assert_refused, gtvv, off_by_deg, plane_wave, save, shared, with_chunk

SCENE = plane_wave(3, seconds=1.5)
FIRST = SCENE[:, :4]
FUMA = SCENE @ np.linalg.inv(fuma_to_ambix(3)).T
CAPSULES = (FIRST[:, :1] + FIRST[:, [3, 1, 2]] @ PRESETS["tetra"].directions.T) / 2
AMBIX_UUID = bytes.fromhex("1ad318c300e55576be2d0dca2460bc89")


def extended_caf(path, scene, matrix, endian="BIG"):
    raw = save(path, scene, endian=endian).read_bytes()
    order = ">" if endian == "BIG" else "<"
    body = AMBIX_UUID + struct.pack(order + "II", *matrix.shape) + matrix.astype(order + "f4").tobytes()
    path.write_bytes(raw[:52] + b"uuid" + struct.pack(">q", len(body)) + body + raw[52:])
    return path


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("é °.WAV", {"subtype": "PCM_16"}),
        ("a.wav", {"subtype": "PCM_24", "format": "WAVEX"}),
        ("a.wav", {"subtype": "PCM_32", "format": "RF64"}),
        ("a.w64", {}),
        ("a.caf", {}),
        ("a.flac", {"subtype": "PCM_24"}),
        ("a.ogg", {"subtype": "VORBIS"}),
        ("a.opus", {"subtype": "OPUS", "format": "OGG"}),
    ],
)
def test_containers(tmp_path, last_source, name, options):
    source, log = last_source(save(tmp_path / name, FIRST, **options))
    assert off_by_deg(source) < 4
    assert not log


@pytest.mark.parametrize(
    ("name", "scene", "flags", "said"),
    [
        ("a.wav", SCENE @ ambix_to_n3d(3), "--format N3D", ""),
        ("a.wav", FUMA, "--format fuma", ""),
        ("a.amb", FUMA, "", "ends in .amb"),
        ("a.amb", FUMA[:, [0, 1, 2, 3, 7, 8, 14, 15]], "", "first 4 of 8"),
        ("a.amb", SCENE, "--format ambix", "--format wins"),
        ("a.wav", np.c_[SCENE, FIRST[::-1, :2]], "", "first 16 of 18"),
        ("a.wav", np.pad(FIRST, ((0, 0), (0, 12))), "", "silent"),
        ("a.wav", np.c_[FIRST[::-1], FIRST], "--inputs 5-8", ""),
        ("a.wav", FIRST[:, [0, 2, 3, 1]], "--inputs 1,4,2,3", ""),
        ("a.wav", CAPSULES, "--array tetra", ""),
        ("a.wav", FIRST * [1, -1, -1, 1], "--mount inverted", ""),
        ("a.wav", plane_wave(1, 150), "--rotate -90,0,0", ""),
    ],
)
def test_conventions_and_wiring(tmp_path, last_source, name, scene, flags, said):
    source, log = last_source(save(tmp_path / name, scene, format="WAV"), *flags.split())
    assert off_by_deg(source) < 1
    assert said in log if said else not log


@pytest.mark.parametrize(
    ("scene", "chunk", "body", "said"),
    [
        (CAPSULES, b"bext", bytes(602) + b"T=H3-VR;Rec Mode=Ambisonics A;Mic Position=Endfire;", "--mount"),
        (FUMA[:, :4], b"bext", b"zTRK1=W\r\nzTRK2=X\r\nzTRK3=Y\r\nzTRK4=Z\r\n".ljust(602, b"\0"), "W X Y Z"),
        (FUMA[:, :4], b"iXML", b"<BWFXML><NOTE>Rec Mode=FuMa</NOTE></BWFXML>", "read as FuMa"),
        (CAPSULES, b"iXML", b"".join(b"<NAME>%s</NAME>" % n for n in b"FLU FRD BLD BRU".split()), "tetra"),
    ],
)
def test_recorder_notes(tmp_path, last_source, scene, chunk, body, said):
    source, log = last_source(with_chunk(save(tmp_path / "z.wav", scene), chunk, body, at_end=chunk == b"iXML"))
    assert off_by_deg(source) < 2
    assert said in log
    assert "never finished" not in log


@pytest.mark.parametrize("endian", ["BIG", "LITTLE"])
def test_extended_ambix(tmp_path, last_source, endian):
    path = extended_caf(tmp_path / "x.caf", np.c_[FUMA[:, :9], FIRST[::-1, :1]], fuma_to_ambix(2), endian)
    assert off_by_deg(last_source(path)[0]) < 1


@pytest.mark.parametrize("name", ["az60_el20_extended.caf", "az60_el20_guid.amb", "az60_el20_no_guid.amb"])
def test_files_from_other_programs(last_source, name):
    assert off_by_deg(last_source(shared(f"formats/{name}"))[0]) < 1


@pytest.mark.parametrize("claimed_bytes", [0, 1200, 0x7FFFFFFF, 0xFFFFFFFF])
def test_an_unfinished_wav_is_read_whole(tmp_path, caplog, claimed_bytes):
    raw = bytearray(save(path := tmp_path / "cut.wav", FIRST, subtype="PCM_24", format="WAVEX").read_bytes())
    for at in (4, raw.index(b"data") + 4):
        raw[at : at + 4] = struct.pack("<I", claimed_bytes)
    path.write_bytes(raw[:-5])
    with contextlib.closing(Recording([path])) as file:
        np.testing.assert_allclose(np.vstack(list(file.blocks())), FIRST[:-1], atol=1e-6)
    assert "never finished" in caplog.text


@pytest.mark.parametrize(
    ("channels", "flags", "words"),
    [
        (2, "", ["2 channels", "needs 4"]),
        (5, "--format fuma", ["without height"]),
        (25, "--format fuma --order 4", ["order 3"]),
        (8, "--inputs 7-10", ["channel 10"]),
        (8, "--inputs 1,1,2,3", ["twice"]),
        (8, "--array tetra", ["4 capsules", "--inputs"]),
        (4, "--array tetra --format fuma", ["one of them"]),
        (4, "--array soundfield", ["em32"]),
        (4, "--rotate 90", ["--rotate", "90,0,0"]),
        (300, "", ["256"]),
    ],
)
def test_impossible_wiring_is_refused(tmp_path, channels, flags, words):
    assert_refused(gtvv("analyze", save(tmp_path / "a.wav", np.zeros((99, channels))), *flags.split()), *words)


def test_check_reports_levels_and_faults(tmp_path):
    report = gtvv("check", save(tmp_path / "a.wav", SCENE[:, :4] * [1, 0, 1, 1])).stdout
    assert f"{20 * np.log10(FIRST[:, 0].std()):.1f}" in report
    assert "no signal on channel 2" in report


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("headers")
    short = FIRST[:40]
    notes = with_chunk(save(folder / "a.wav", short, format="WAVEX"), b"bext", b"Rec Mode=AmbiX")
    others = save(folder / "b.wav", short, format="RF64"), extended_caf(folder / "c.caf", short, np.eye(4))
    return folder / "fuzzed", [path.read_bytes() for path in (notes, *others)]


@settings(max_examples=400)
@given(
    st.integers(0, 2),
    st.lists(st.tuples(st.integers(0, 160), st.binary(min_size=1, max_size=4)), max_size=5),
    st.integers(0, 6000),
)
def test_any_header_gives_audio_or_a_clear_error(samples, which, edits, length):
    path = samples[0]
    raw = bytearray(samples[1][which])
    for at, data in edits:
        raw[at : at + len(data)] = data
    path.write_bytes(raw[:length])
    open_before = len(os.listdir("/dev/fd"))
    with contextlib.suppress(InputError), contextlib.closing(Recording([path])) as file:
        assert sum(block.size for block in file.blocks()) < 10**7
    assert len(os.listdir("/dev/fd")) <= open_before


def test_a_header_with_millions_of_channels_is_refused_in_little_memory(samples):
    path, (*_, caf) = samples
    path.write_bytes(caf[:44] + (3_000_000).to_bytes(4) + caf[48:])
    tracemalloc.start()
    with pytest.raises(InputError):
        Recording([path])
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 30e6


def test_endless_chunks_are_not_followed():
    assert read_header(file := io.BytesIO(b"RIFF\0\0\0\0WAVE" + b"JUNK\0\0\0\0" * 10**6)).declared is None
    assert file.tell() < 10_000


ARRAY = """# Größe
Radius-MM = 14
baffle = "Open"
pattern = "cardioid"
capsules = [
  {azimuth_deg = 45, elevation_deg = 35.264},
  {azimuth_deg = -45, elevation_deg = -35.264},
  {azimuth_deg = 135, elevation_deg = -35.264},
  {azimuth_deg = -135, elevation_deg = 35.264},
]
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_array_files_as_people_save_them(tmp_path, encoding, newline):
    (path := tmp_path / "mine.toml").write_bytes(ARRAY.replace("\n", newline).encode(encoding))
    ours = load_array(path).encoding(1)
    preset = PRESETS["ambeo"].encoding(1)
    np.testing.assert_allclose(ours.matrix, preset.matrix)
    np.testing.assert_allclose(ours.radial_filters, preset.radial_filters)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("Radius-MM", "radius_m", "millimetres"),
        ("= 14", "= 0.014", "metres"),
        ("Radius-MM", "radius", "radius_"),
        ("= 14", "= 1,4", "point"),
        ('"Open"', "\u201copen\u201d", "straight quotes"),
        ("= 35.264},\n]", "= 125}]", "capsule 4"),
        ("# Größe", "#" * 300_000, "too large"),
    ],
    ids=lambda value: value[:12],
)
def test_array_file_mistakes_are_named(tmp_path, old, new, cause):
    (path := tmp_path / "mine.toml").write_text(ARRAY.replace(old, new))
    with pytest.raises(InputError, match=cause):
        load_array(path)
