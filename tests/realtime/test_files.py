"""Files from cameras, video sites and field recorders."""

import json
import struct
import subprocess

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

from gtvv.core import InputError
from gtvv.core.microphone.encoding import fuma_to_ambix
from gtvv.realtime.files.recorder_notes import read_notes
from gtvv.tools import analyze_file
from support import RATE, assert_refused, frames_of, gtvv, need, off_by_deg, plane_wave, save, shared, with_chunk

FIRST = plane_wave(1)
FUMA = FIRST @ np.linalg.inv(fuma_to_ambix(1)).T
MIX = plane_wave(1, -100, seed=2)[:, :2]


@pytest.fixture
def encode(tmp_path):
    def run(name, scenes, options=""):
        wavs = [save(tmp_path / f"{i}.wav", resample_poly(x, 3, 1), 3 * RATE, "PCM_24") for i, x in enumerate(scenes)]
        inputs = [word for wav in wavs for word in ("-i", wav)]
        maps = [word for i in range(len(wavs)) for word in ("-map", str(i))]
        subprocess.run([need("ffmpeg"), "-v", "error", *inputs, *maps, *options.split(), tmp_path / name], check=True)
        return tmp_path / name

    return run


@pytest.mark.parametrize(
    ("name", "scenes", "options", "said"),
    [
        ("it's.wv", [FIRST], "", ""),
        ("a.m4a", [FIRST], "-b:a 512k", ""),
        ("a.webm", [plane_wave(2)], "-c:a libopus -mapping_family 255 -b:a 900k", ""),
        ("a.360", [MIX, FIRST], "-c:a:0 aac -c:a:1 pcm_s32le -f mov", "audio track 2"),
        ("a.opus", [np.c_[FIRST, MIX]], "-b:a 768k", "1, 3, 2, 6"),
    ],
)
def test_codecs_and_tracks(encode, last_source, name, scenes, options, said):
    source, log = last_source(encode(name, scenes, options))
    assert off_by_deg(source) < 4
    assert said in log if said else not log
    assert "warning" not in log


def test_another_track_can_be_chosen(encode, last_source):
    path = encode("a.mov", [FIRST, plane_wave(1, -30)], "-c:a pcm_s16le")
    assert off_by_deg(last_source(path, "--track", 2)[0], -30) < 2
    assert_refused(gtvv("analyze", path, "--track", 3), "--track", "4 channels")


@pytest.mark.parametrize(("name", "channel"), [("a.m4a", 4), ("a.ogg", 6)])
def test_a_channel_through_the_lfe_filter_is_named(encode, name, channel):
    log = gtvv("analyze", encode(name, [np.c_[FIRST, MIX]])).stderr
    assert f"channel {channel} seems to have gone through the LFE" in log


def test_six_channels_from_libsndfile_stay_in_order(tmp_path, last_source):
    assert off_by_deg(last_source(save(tmp_path / "a.ogg", np.c_[FIRST, MIX], subtype="VORBIS"))[0]) < 4


def test_youtube():
    frames = [*analyze_file(shared("formats/youtube_6ch.m4a"), duration_s=3)]
    assert min(off_by_deg(source, -90, 0) for source in frames[-1].sources) < 10


def test_spatial_metadata_chooses_the_track_and_orders_its_channels(encode, last_source):
    path = encode("a.mov", [plane_wave(2, -30), FIRST[:, [0, 3, 1, 2]]], "-c:a pcm_s16le")
    raw = bytearray(path.read_bytes())
    box = struct.pack(">I4sBBIBBI4I", 36, b"SA3D", 0, 0, 1, 0, 0, 4, 0, 2, 3, 1)
    starts = [raw.rindex(name) - 4 for name in (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd")]
    starts.append(starts[-1] + 16)
    end = starts[-1] + int.from_bytes(raw[starts[-1] : starts[-1] + 4], "big")
    for at in starts:
        raw[at : at + 4] = (int.from_bytes(raw[at : at + 4], "big") + len(box)).to_bytes(4, "big")
    path.write_bytes(raw[:end] + box + raw[end:])
    source, log = last_source(path)
    assert off_by_deg(source) < 2
    assert "spatial-audio metadata" in log


def test_a_playlist_is_not_followed(wav):
    (playlist := wav.with_name("a.mp4")).write_text(f"ffconcat version 1.0\nfile {wav.name}\n")
    assert_refused(gtvv("analyze", playlist), "a.mp4", "export")


def test_without_pyav_the_extra_is_named(encode, tmp_path):
    (tmp_path / "av.py").write_text("raise ImportError")
    assert_refused(gtvv("analyze", encode("a.wv", [FIRST]), env={"PYTHONPATH": str(tmp_path)}), "[video]")


def ixml(*names):
    tracks = (
        f"<TRACK><INTERLEAVE_INDEX>{i}</INTERLEAVE_INDEX><NAME>{n}</NAME></TRACK>" for i, n in enumerate(names, 1)
    )
    return f"<BWFXML><TRACK_LIST>{''.join([*tracks][::-1])}</TRACK_LIST></BWFXML>"


@pytest.mark.parametrize(
    ("scene", "names"),
    [
        (np.c_[MIX, FIRST], ["L", "R", *"WYZX"]),
        (np.c_[MIX, FUMA, MIX], ["Mix L", "", "Ambi W", "Ambi X", "Ambi Y", "Ambi Z", "Boom", "Lav"]),
        (np.c_[MIX, plane_wave(2)], ["L", "R", *"WYZXVTRSU"]),
        (np.c_[MIX, FIRST[:, ::-1]], ["L", "R", "ACN 3", "ACN 2", "ACN 1", "ACN 0"]),
    ],
)
def test_named_tracks_are_found_anywhere(tmp_path, last_source, scene, names):
    source, log = last_source(with_chunk(save(tmp_path / "a.wav", scene), b"iXML", ixml(*names).encode()))
    assert off_by_deg(source) < 1
    assert "using channels" in log


def test_unnamed_higher_orders_are_kept_and_a_noted_mode_wins():
    assert read_notes(ixml(*"WYZX", *(f"Tr{i}" for i in range(5, 17))), 16).columns is None
    noted = read_notes("Rec Mode=AmbiX " + ixml("L", "R", *"WXYZ"), 6)
    assert (noted.convention, noted.columns) == ("ambix", (2, 4, 5, 3))


def test_bw64(tmp_path, last_source):
    raw = save(path := tmp_path / "a.wav", FIRST, subtype="PCM_24", format="RF64").read_bytes()
    path.write_bytes(b"BW64" + raw[4:] + b"axml" + struct.pack("<I", 4000) + bytes(range(200)) * 20)
    source, log = last_source(path)
    assert (off_by_deg(source) < 1, log) == (True, "")
    assert len([*analyze_file(path)]) == 122


def test_a_file_for_each_track(tmp_path, last_source):
    paths = sorted(save(tmp_path / f"Tr{c + 1}.wav", channel) for c, channel in enumerate(plane_wave(3).T))
    source, log = last_source(*paths, "--join")  # as a wildcard lists them: 1, 10, 11...
    assert off_by_deg(source) < 1
    assert "order of their numbers" in log
    assert "--join" in gtvv("analyze", *paths[:4]).stderr
    save(paths[1], FIRST[:, 0], 8000)
    assert_refused(gtvv("analyze", "--join", *paths[:4]), "8000 Hz")


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_24", "DOUBLE"])
def test_a_wav_on_standard_input(tmp_path, subtype):
    path = with_chunk(save(tmp_path / "a.wav", np.c_[MIX, FIRST], subtype=subtype), b"iXML", ixml(*"LRWYZX").encode())
    with_chunk(path, b"JUNK", b"\x7f" * 40_000, at_end=True)
    piped = frames_of(gtvv("run", "--stdin", "--json", "--osc", "none", input=path.read_bytes()))
    assert piped == frames_of(gtvv("analyze", path, "--json"))


def test_a_stream_without_a_length_and_the_wrong_flags(wav):
    stream = subprocess.check_output([need("ffmpeg"), "-v", "error", "-i", wav, "-f", "wav", "-"])
    run = ("run", "--stdin", "--json", "--osc", "none")
    assert len(frames_of(gtvv(*run, input=stream))) == 122
    assert "WAV header" in gtvv(*run, "--rate", RATE, "--channels", 4, input=stream).stderr
    assert_refused(gtvv(*run, input=stream[100:]), "--rate")


@pytest.mark.parametrize("name", ["a.flac", "a.wv"])
def test_an_excerpt_keeps_the_times_of_its_file(encode, name):
    path = encode(name, [np.r_[plane_wave(1, -30), FIRST, plane_wave(1, 150)]])
    stems = path.with_name("stems.wav")
    frames = frames_of(gtvv("analyze", path, "--json", "--start", "0:02", "--duration", 2, "--stems", stems))
    assert (round(frames[0]["time_s"], 1), frames[-1]["time_s"]) == (2.1, 4.0)
    assert off_by_deg(frames[-1]["sources"][0]) < 2
    assert np.corrcoef(soundfile.read(stems)[0][:, 0], resample_poly(FIRST[:, 0], 3, 1))[0, 1] > 0.95
    with pytest.raises(InputError, match=r"lasts 6\.0 s"):
        analyze_file(path, start_s=7)


def test_an_empty_loop_and_odd_numbers_get_their_cause(tmp_path):
    assert_refused(gtvv("run", "--file", save(tmp_path / "a.wav", FIRST[:0]), "--loop", "--osc", "none"), "no samples")
    for time_s, cause in (("0,064", "decimal commas"), ('"soon"', "time_s"), ("1e300", "not a plain number")):
        (path := tmp_path / "a.jsonl").write_text(f'{{"frame": 0, "time_s": {time_s}, "sources": []}}')
        assert_refused(gtvv("replay", path, "--osc", "none"), cause)
    path.write_text('{"frame": 7.0, "time_s": 6.4e-2, "sources": []}')
    assert json.loads(gtvv("replay", path, "--json", "--osc", "none").stdout)["frame"] == 7
