"""`analyze --split --turns --adm`, read back by other people's programs."""

import csv
import json
import os
import shlex
import struct
import subprocess
from datetime import datetime
from fractions import Fraction
from xml.etree import ElementTree

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from pyannote.core import Annotation, Segment, Timeline
from pyannote.database.util import load_rttm
from pyannote.metrics.diarization import DiarizationErrorRate
from scipy import signal
from wavinfo import WavInfoReader

from gtvv.core.audio.take.plan import Waypoint
from gtvv.core.descriptions.array_file import load_array
from gtvv.core.descriptions.places import is_a_name
from gtvv.realtime.files.slate import Slate, dated, from_chunks, from_timecode
from gtvv.realtime.wav_file import WavFile, WavForm
from gtvv.tools.cli import main
from gtvv.tools.delivery.adm import AdmObject, adm_chunks
from gtvv.tools.delivery.broadcast import Parent, broadcast_chunks
from gtvv.tools.delivery.track_set import TrackSet
from gtvv.tools.lab.simulation.signals import synthetic_talker, with_noise
from support import RATE, heard_by, in_turns, need, plane_wave, save, sn3d, with_chunk

TIMECODE = 10 * 3600 * 48_000
PLACES = {"Ann & <Bo>/..": (30, 0), "=Zoë": (-110, 0)}
SEATS = [word for name, (az, el) in PLACES.items() for word in ("--seat", f"{name}={az},{el}")]
TURNS = [(0, 0.0, 2.5), (1, 4.5, 7.0), (0, 9.0, 12.0), (1, 10.5, 13.0)]
MASK_DB = 8.5  # A dry track loses this much more of a steady noise than a plain beam does.
SLATE = b"<BWFXML><SCENE>4 &amp; 5</SCENE><SPEED><TIMECODE_RATE>25/1</TIMECODE_RATE></SPEED></BWFXML>"


def span(samples, start_s, end_s, rate=48_000):
    return samples[round(start_s * rate) : round(end_s * rate)]


def level_db(samples):
    return 20 * np.log10(samples.std(axis=0) + 1e-12)


def track_paths(take, people):
    return TrackSet(take.parent, take.name, "").paths(people)[:-1]


def analyze(*arguments):
    return main(["analyze", *map(str, arguments)])


def positions(path):
    """By object: the end of each block in seconds, and its azimuth."""
    axml = path.read_bytes().partition(b"axml")[2]
    tree = ElementTree.fromstring(axml[4 : 4 + int.from_bytes(axml[:4], "little")])
    found = {}
    for channel in tree.iterfind(".//{*}audioChannelFormat"):
        times = [[float(block.get(key)[6:]) for key in ("rtime", "duration")] for block in channel]
        found[channel.get("audioChannelFormatName")] = np.c_[np.sum(times, 1), [float(b[0].text) for b in channel]]
    return found


@pytest.fixture(scope="module")
def interview(tmp_path_factory, request):
    """The folder of a take with a timecode, and of all that is made of it."""
    if request.config.option.quick:
        pytest.skip("not in the quick tier")
    folder = tmp_path_factory.mktemp("interview")
    rng = np.random.default_rng(1)
    times_s = np.arange(14 * RATE) / RATE
    scene = 0
    for person, place in enumerate(PLACES.values()):
        gate = sum((start <= times_s) & (times_s < end) for who, start, end in TURNS if who == person)
        scene = scene + np.outer(synthetic_talker(14, rng) * gate, sn3d(*place, 1))
    take = save(folder / "take.wav", signal.resample_poly(with_noise(scene, 30, rng), 3, 1)[:-1], 48_000, "PCM_24")
    with_chunk(take, b"bext", (bytes(320) + b"2026-01-0210:00:00" + struct.pack("<Q", TIMECODE)).ljust(602, b"\0"))
    with_chunk(take, b"iXML", SLATE)
    outputs = "--split", folder / "tracks", "--turns", folder / "take.rttm", "--adm", folder / "adm.wav"
    assert analyze(take, *SEATS, *outputs) == 0
    return folder


def tracks_of(interview):
    return dict(zip(PLACES, track_paths(interview / "tracks" / "take", PLACES), strict=True))


def test_wavinfo_and_ffprobe_read_the_name_the_timecode_and_the_slate(interview):
    assert sorted(os.listdir(interview / "tracks")) == ["take_=Zoë.wav", "take_Ann_&__Bo__...wav", "take_Rest.wav"]
    for name, path in tracks_of(interview).items():
        info = WavInfoReader(str(path))
        assert (info.fmt.channel_count, info.fmt.sample_rate, info.data.frame_count) == (1, 48_000, 14 * 48_000 - 1)
        assert (info.bext.time_reference, info.bext.originator_date) == (TIMECODE, "2026-01-02")
        assert ([track.name for track in info.ixml.track_list], info.ixml.scene) == ([name], "4 & 5")
        probe = [need("ffprobe"), "-v", "error", "-show_entries", "format_tags=time_reference", "-of", "csv=p=0", path]
        assert int(subprocess.check_output(probe)) == TIMECODE


def test_a_track_holds_its_person_from_the_first_sample_and_an_even_room_tone(interview):
    omni = soundfile.read(interview / "take.wav")[0][:, 0]
    for person, path in enumerate(tracks_of(interview).values()):
        track = soundfile.read(path)[0]
        (_, start_s, end_s) = TURNS[person]
        for part in ((start_s + 0.01, start_s + 0.3), (start_s, end_s)):
            assert level_db(span(track - omni, *part)) < level_db(span(omni, *part)) - 15
        quiet = [(end_s + 0.1, 4.0), (4.0, 8.6)] if person == 0 else [(0, 4.4), (7.1, 10.2)]
        levels_db = [level_db(span(track, at_s, at_s + 0.1)) for part in quiet for at_s in np.arange(*part, 0.1)[:-1]]
        assert np.ptp(levels_db) < 2.5  # through the fades, the pauses and the other's turn
        assert np.mean(levels_db) == pytest.approx(level_db(span(omni, 3, 4)) - 6 - MASK_DB, abs=1.5)


def test_pyannote_scores_the_rttm(interview):
    truth = Annotation()
    names = [name.replace(" ", "_") for name in PLACES]
    for who, start_s, end_s in TURNS:
        truth[Segment(start_s, end_s), who] = names[who]
    said = load_rttm(interview / "take.rttm")["take"]
    assert DiarizationErrorRate(collar=0.25)(truth, said, uem=Timeline([Segment(0, 14)])) < 0.05
    assert [label for *_, label in said.itertracks(yield_label=True)] == [names[who] for who, *_ in TURNS]


def test_ear_renders_each_voice_from_its_loudspeaker(interview):
    rendered = interview / "rendered.wav"
    subprocess.check_call([need("ear-render"), "--strict", "-s", "0+5+0", interview / "adm.wav", rendered])
    feeds = soundfile.read(rendered)[0]  # left, right, centre, LFE, left and right surround
    for (_, start_s, end_s), loudspeaker in zip(TURNS, (0, 5), strict=False):
        levels_db = level_db(span(feeds, start_s, end_s))
        assert levels_db[loudspeaker] > np.delete(levels_db, loudspeaker).max() + 15


def test_the_objects_and_the_bed_add_up_to_the_take(interview):
    (objects, bed) = np.split(soundfile.read(interview / "adm.wav")[0], [2], 1)
    take = soundfile.read(interview / "take.wav")[0]
    blocks = positions(interview / "adm.wav")
    assert [(name, len(rows)) for name, rows in blocks.items()] == [(name, 1) for name in PLACES]
    whole = bed + objects @ [sn3d(rows[0, 1], 0, 1) for rows in blocks.values()]
    assert level_db(whole - take).max() < level_db(take[:, 0]) - 35
    assert level_db(span(bed, 0, 2.5)[:, 0]) < level_db(span(take, 0, 2.5)[:, 0]) - 15
    assert len(WavInfoReader(str(interview / "adm.wav")).adm.channel_uids) == 6


def test_an_excerpt_moves_the_timecode_on_and_keeps_the_times_of_the_file(interview, tmp_path):
    excerpt = "--start", 4, "--duration", 4, "--stems", tmp_path / "stems.wav"
    assert analyze(interview / "take.wav", *SEATS, *excerpt, "--split", tmp_path, "--turns", tmp_path / "t.csv") == 0
    silent, heard = track_paths(tmp_path / "take", PLACES)
    assert WavInfoReader(str(heard)).bext.time_reference == TIMECODE + 4 * 48_000
    omni = span(soundfile.read(interview / "take.wav")[0][:, 0], 4, 8)
    assert level_db(soundfile.read(heard)[0] - omni) < level_db(omni) - 15
    assert level_db(soundfile.read(silent)[0]) < level_db(omni) - 25
    assert soundfile.read(tmp_path / "stems.wav")[0].shape == (4 * 48_000, 8)
    (row,) = csv.DictReader((tmp_path / "t.csv").read_text(encoding="utf-8").splitlines())
    assert (row["name"], float(row["start_s"])) == ("'=Zoë", pytest.approx(4.5, abs=0.2))


def test_twelve_people_get_a_track_each_whatever_max_sources_is(tmp_path, capfd):
    places = [(30 * i - 165, 20 * (i % 2)) for i in range(12)]
    take = save(tmp_path / "table.wav", in_turns(3, *places, *places[:2], turn_s=1.5))
    assert analyze(take, "--max-sources", 1, "--split", tmp_path / "t", "--turns", tmp_path / "labels.txt") == 0
    tracks = np.array([soundfile.read(tmp_path / "t" / f"table_Speaker_{i}.wav")[0] for i in range(1, 13)]).T
    for turn in range(14):
        levels_db = level_db(span(tracks, 2 * turn + 0.2, 2 * turn + 1.3, RATE))
        assert levels_db[turn % 12] > np.delete(levels_db, turn % 12).max() + 15
    labels = [line.split("\t")[2] for line in (tmp_path / "labels.txt").read_text().splitlines()]
    assert labels == [f"Speaker {turn % 12 + 1}" for turn in range(14)]

    pasted = shlex.split(capfd.readouterr().out.splitlines()[-1].replace("Speaker ", "Guest "))
    assert analyze(take, *pasted, "--turns", tmp_path / "labels.txt") == 0
    named = [line.split("\t")[2] for line in (tmp_path / "labels.txt").read_text().splitlines()]
    assert [label.split()[1] for label in named] == [label.split()[1] for label in labels]
    assert len({label for label in named if label.startswith("Guest")}) == 8
    assert (tmp_path / "labels-1.txt").exists()


def test_a_walker_has_a_path_and_a_fan_is_an_object_but_no_person(tmp_path, rng):
    azimuths = np.interp(np.arange(9 * RATE) / RATE, [3, 7], [0, 80])
    scene = synthetic_talker(9, rng)[:, None] * sn3d(azimuths, 0, 2) + 0.1 * np.outer(
        rng.normal(size=9 * RATE), sn3d(-120, 0, 2)
    )
    take = save(tmp_path / "walk.wav", with_noise(scene, 35, rng))
    assert analyze(take, "--adm", tmp_path / "adm.wav", "--summary", tmp_path / "summary.json") == 0
    ends_s, found = positions(tmp_path / "adm.wav")["Speaker 1"].T
    assert 5 < len(found) < 40
    assert abs(found - np.interp(ends_s, [3, 7], [0, 80])).max() < 10
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (len(summary["sources"]), [person["name"] for person in summary["people"]]) == (2, ["Speaker 1"])
    assert [*positions(tmp_path / "adm.wav")] == ["Speaker 1", "Sound 2"]


def test_the_tracks_speech_and_the_rest_add_up_to_the_omni_channel(interview):
    omni = soundfile.read(interview / "take.wav")[0][:, 0]
    rest = soundfile.read(interview / "tracks/take_Rest.wav")[0]
    speech = soundfile.read(interview / "adm.wav")[0][:, :2]
    assert abs(rest + speech.sum(axis=1) - omni).max() < 1e-5
    assert level_db(span(rest, 0, 2.5)) < level_db(span(omni, 0, 2.5)) - 15


@pytest.mark.parametrize("dead", [[], [2]])
def test_raw_capsules_have_a_rest_too_in_the_tracks_and_the_adm_file(tmp_path, rng, dead):
    array = load_array("respeaker-6")
    scene = np.vstack([heard_by(array, seconds=4), 0.001 * rng.standard_normal((2 * RATE, 6))])
    scene[5 * RATE : 5 * RATE + 320] += 0.2 * rng.standard_normal((320, 1))  # a knock overhead
    scene[:, dead] = 0
    flags = "--array", "respeaker-6", "--inputs", "1-6", "--split", tmp_path, "--adm", tmp_path / "adm.wav"
    assert analyze(save(tmp_path / "take.wav", scene), *flags) == 0
    rest = soundfile.read(tmp_path / "take_Rest.wav")[0]
    assert level_db(span(rest, 5, 5.02, RATE)) == pytest.approx(level_db(span(scene[:, 0], 5, 5.02, RATE)), abs=1)
    assert level_db(span(rest, 0, 4, RATE)) < level_db(span(scene[:, 0], 0, 4, RATE)) - 15
    assert abs(soundfile.read(tmp_path / "adm.wav")[0][:, -1] - rest).max() < 1e-5
    subprocess.check_call([need("ear-render"), "--strict", "-s", "0+5+0", tmp_path / "adm.wav", tmp_path / "out.wav"])
    knock = span(soundfile.read(tmp_path / "out.wav")[0], 5, 5.04, RATE)
    assert (knock**2).sum() == pytest.approx((span(rest, 5, 5.04, RATE) ** 2).sum(), rel=0.4)


def test_a_take_in_which_nobody_is_heard_is_all_in_the_rest(tmp_path, rng):
    noise = 0.01 * rng.standard_normal((RATE, 4)).astype(np.float32)
    assert analyze(save(tmp_path / "take.wav", noise), "--split", tmp_path / "t") == 0
    assert os.listdir(tmp_path / "t") == ["take_Rest.wav"]
    assert (soundfile.read(tmp_path / "t/take_Rest.wav")[0] == noise[:, 0]).all()


@pytest.mark.parametrize(("pause_s", "dereverb"), [(0, 1), (0.3, 1), (2, 1), (2, 0)])
def test_room_tone_is_no_louder_than_the_room_however_short_the_pauses(tmp_path, rng, pause_s, dereverb):
    dry = synthetic_talker(12, rng) * (np.arange(12 * RATE) / RATE % 4 < 4 - pause_s)
    tail = 0.01 * rng.standard_normal((8000, 4)) * np.exp(-np.arange(8000) / 1200)[:, None] * [1, 0.58, 0.58, 0.58]
    tail[0] = sn3d(60, 20, 1)
    noise = 1e-4 * rng.standard_normal((len(dry), 4)) * [1, 0.58, 0.58, 0.58]
    take = save(tmp_path / "take.wav", signal.fftconvolve(dry[:, None], tail, axes=0)[: len(dry)] + noise)
    assert analyze(take, "--split", tmp_path, "--seat", "Absent=-120,-40", "--dereverb", dereverb) == 0
    over_db = level_db(soundfile.read(tmp_path / "take_Absent.wav")[0]) - level_db(noise[:, 0])
    assert over_db < 3
    assert over_db + dereverb * MASK_DB > -9 or pause_s < 1  # Noise that was never heard alone cannot be matched.


@pytest.mark.parametrize(("wild", "scale", "gain"), [(500, 1, 1), (3, 1, 1), (np.nan, 1, 1), (0, 8, 0.2)])
def test_a_wild_sample_does_not_lower_the_adm_file_and_a_loud_take_does(tmp_path, caplog, wild, scale, gain):
    scene = plane_wave(1, seconds=4)
    scene *= scale * 0.5 / abs(scene).max()
    scene[3 * RATE, 1] = wild
    assert analyze(save(tmp_path / "take.wav", scene), "--adm", tmp_path / "adm.wav") == 0
    person = soundfile.read(tmp_path / "adm.wav")[0][:, 0]
    assert level_db(person[: 2 * RATE]) == pytest.approx(level_db(gain * scene[: 2 * RATE, 0]), abs=0.7)
    assert ("wild samples" in caplog.text) == (wild > 1)


def test_an_adm_file_as_input_says_that_only_its_bed_is_read(interview, tmp_path, caplog):
    assert analyze(interview / "adm.wav", "--json") == 0
    assert "only the Ambisonic bed" in caplog.text
    assert "channels 3, 4, 5, 6" in caplog.text
    movers = [AdmObject(name, ()) for name in "abcd"]
    chunks = broadcast_chunks(Parent("t.wav", "", Slate()), RATE, "abcd", adm_chunks("t", movers, 0, 2))
    file = WavFile(tmp_path / "objects.wav", WavForm(RATE, 4, chunks, 3))
    file.write(plane_wave(1))
    file.close()
    assert analyze(tmp_path / "objects.wav") == 2
    assert "not a microphone's channels" in caplog.text
    assert analyze(tmp_path / "objects.wav", "--format", "ambix") == 0


def test_a_float_track_has_the_header_that_strict_readers_want(interview):
    raw = (interview / "tracks/take_Rest.wav").read_bytes()[:200]
    assert raw[48:58] == b"fmt " + struct.pack("<IH", 18, 3)
    assert raw[74:86] == b"fact" + struct.pack("<II", 4, 14 * 48_000 - 1)


@pytest.mark.parametrize(
    ("given", "written"),
    [
        (b"2026:01:0210.00.05", b"2026-01-0210:00:05"),
        (b"2026/01/02", b"2026-01-0200:00:00"),
        (bytes(18), None),
        (b"0000-00-00", None),
    ],
)
def test_the_date_in_bext_is_always_valid(given, written):
    assert dated(Slate(0, given), datetime(2020, 5, 6, 7, 8, 9).timestamp()).date_and_time == (
        written or b"2020-05-0607:08:09"
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--turns", "t.srt"), ".rttm"),
        (("--adm", "a.flac"), "end the name in .wav"),
        (("--adm", "talker.wav"), "the input"),
        (("--split", "talker.wav"), "give --split a folder"),
        (("--split", "-"), "standard output"),
        (("--split", "t", "--method", "paper"), "default method"),
        (("--turns", "t.csv", "--response"), "no talkers"),
        (("--turns", "t.csv", "--csv", "t.csv"), "what --csv writes"),
    ],
)
def test_a_wrong_order_is_refused_at_once(tmp_path, wav, capfd, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    assert analyze(wav, *arguments) == 2
    assert words in capfd.readouterr().err
    assert os.listdir() == [wav.name]


def test_an_adm_file_past_4_gb_opens_in_libsndfile_ffprobe_and_ear(tmp_path):
    samples = 500_000_000
    movers = [AdmObject(name, [Waypoint(0, np.array([1, 0, 0]))]) for name in "abc"]
    adm = adm_chunks("take", movers, 0, samples / 48_000)
    chunks = broadcast_chunks(Parent("take.wav", "", Slate()), 48_000, "abc", adm)
    file = WavFile(path := tmp_path / "long.wav", WavForm(48_000, 3, chunks, 3))
    file.write_silence(samples - 1)
    file.write(np.full((1, 3), 0.5))
    file.close()
    assert soundfile.read(path, start=samples - 2)[0].tolist() == [[0] * 3, [0.5] * 3]
    probe = [need("ffprobe"), "-v", "error", "-show_entries", "stream=duration_ts", "-of", "csv=p=0", path]
    assert int(subprocess.check_output(probe)) == samples
    assert b'audioObjectName="c"' in subprocess.check_output([need("ear-utils"), "dump_axml", path])
    path.unlink()


@given(st.lists(st.text(min_size=1, max_size=64).filter(is_a_name), min_size=1, max_size=4))
def test_any_name_stays_text_and_in_the_folder(tmp_path_factory, names):
    folder = tmp_path_factory.getbasetemp()
    paths = track_paths(folder / "take", 2 * names)
    assert len({path.name.casefold() for path in paths}) == len(paths)
    assert all(path.resolve().parent == folder and len(os.fsencode(path.name)) < 256 for path in paths)
    ixml = broadcast_chunks(Parent(names[0], "", Slate()), RATE, names)[8 + 602 + 8 :]
    found = [node.text for node in ElementTree.fromstring(ixml).iter("NAME")]
    assert found == [name.replace("\ufffe", "\ufffd").replace("\uffff", "\ufffd") for name in names]


@pytest.mark.parametrize(
    ("timecode", "rate", "start_s"),
    [
        ("10:00:01:05", 25, 36_001.2),
        ("01:00:00:00", Fraction(30_000, 1001), 3603.6),
        ("01:00:00;00", Fraction(30_000, 1001), 3599.9964),
        ("soon", 25, 0),
    ],
)
def test_a_cameras_timecode(timecode, rate, start_s):
    assert from_timecode(timecode, Fraction(rate), 48_000).start_sample == round(48_000 * start_s)


@pytest.mark.parametrize(
    ("timecode", "rate", "start_s"), [("10:00:01:05", "25", 36_001.2), ("01:00:00;00", "30000/1001", 3599.9964)]
)
def test_the_timecode_of_a_video_reaches_the_track(tmp_path, wav, timecode, rate, start_s):
    picture = ("-f", "lavfi", "-i", f"color=s=16x16:r={rate}:d=2")
    video = tmp_path / "clip.mov"
    subprocess.check_call(
        [need("ffmpeg"), "-v", "error", *picture, "-i", wav, "-c:a", "pcm_s24le", "-timecode", timecode, video]
    )
    assert analyze(video, "--split", tmp_path) == 0
    assert WavInfoReader(str(tmp_path / "clip_Speaker_1.wav")).bext.time_reference == round(start_s * RATE)


def test_ixml_gives_the_time_that_bext_lacks():
    halves = (b"<TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_%s>%d</T>" % part for part in ((b"HI", 1), (b"LO", 7)))
    assert from_chunks(b"", b"".join(halves)).start_sample == 2**32 + 7
