"""Stems on their way to a file or a pipe."""

import os
import resource
import subprocess
import threading

import numpy as np
import pytest
import soundfile

from gtvv.core import Frame, Source
from gtvv.realtime.sinks import stems as stems_sink
from gtvv.realtime.sinks.slots import Slots
from gtvv.realtime.wav_file import WavFile, WavForm
from gtvv.tools.lab.analysis import LabAnalyzer
from support import GTVV, RATE, assert_refused, eventually, frames_of, gtvv, need, running


def test_analyze_writes_stems_that_line_up_with_the_input(wav, tmp_path):
    frames = frames_of(gtvv("analyze", wav, "--json", "--stems", tmp_path / "out.wav", "--max-sources", 3))
    (stems, rate_hz) = soundfile.read(tmp_path / "out.wav")
    (scene, _) = soundfile.read(wav)
    assert (stems.shape, rate_hz, frames[-1]["sources"][0]["channel"]) == ((len(scene), 3), RATE, 1)
    assert np.std(stems[:, 0] - scene[:, 0]) < 0.1 * np.std(scene[:, 0])


def test_a_pipe_gets_raw_floats_and_a_receiver_the_channel(wav, receiver):
    scene, _ = soundfile.read(wav, dtype="float32")
    raw = ["--stdin", "--rate", "16000", "--channels", "4", "--sample-format", "f32"]
    command = [*GTVV, "run", *raw, "--stems", "-", "--osc", receiver.target]
    done = subprocess.run(command, input=scene.tobytes(), capture_output=True, check=True)
    stems = np.frombuffer(done.stdout, "<f4").reshape(-1, 4)
    assert len(stems) == len(scene)
    assert np.std(stems[RATE:, 0] - scene[RATE:, 0]) < 0.1 * np.std(scene[:, 0])
    assert receiver.until("/gtvv/channel") == [1, 1]


def test_stems_never_take_the_place_of_something_else(wav):
    before = wav.read_bytes()
    (link := wav.with_name("link.wav")).symlink_to(wav)
    assert_refused(gtvv("analyze", wav, "--stems", link), "overwrite the input")
    assert_refused(gtvv("run", "--file", wav, "--stems", wav, "--osc", "none"), "overwrite the input")
    assert_refused(gtvv("run", "--file", wav, "--stems", "-", "--json", "--osc", "none"), "standard output")
    assert wav.read_bytes() == before


def test_a_recording_opens_after_a_kill_and_an_earlier_one_is_kept(wav, tmp_path):
    (path := tmp_path / "live.wav").write_bytes(b"yesterday")
    with running(*GTVV, "run", "--file", wav, "--loop", "--stems", path, "--osc", "none"):
        eventually(lambda: (tmp_path / "live-1.wav").exists() and path.exists() and path.stat().st_size > 16 * RATE)
    assert soundfile.read(path)[0][RATE // 2 :, 0].any()
    assert (tmp_path / "live-1.wav").read_bytes() == b"yesterday"


def test_a_recording_opens_after_a_full_disk(wav, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (640_001, 640_001))

    done = gtvv("run", "--file", wav, "--stems", tmp_path / "full.wav", "--json", "--osc", "none", preexec_fn=limit)
    assert len(frames_of(done)) > 120
    assert "the recording has stopped" in done.stderr
    assert 19_900 < len(soundfile.read(tmp_path / "full.wav")[0]) <= 20_000


def test_a_recording_passes_4_gb(tmp_path):
    file = WavFile(path := tmp_path / "long.wav", WavForm.of_stems(48_000, 4))
    samples = 300_000_000
    file.write_silence(samples)
    file.write(np.full((10, 4), 0.5))
    file.close()
    assert (soundfile.read(path, start=samples - 1)[0][:, 3] == [0] + [0.5] * 10).all()
    probe = [need("ffprobe"), "-v", "error", "-show_entries", "stream=duration_ts", "-of", "csv=p=0", path]
    assert int(subprocess.check_output(probe)) == samples + 10
    path.unlink()


def test_a_stalled_disk_costs_audio_but_not_time(tmp_path, monkeypatch):
    monkeypatch.setattr(stems_sink, "_QUEUED_BYTES", 50_000)
    os.mkfifo(pipe := tmp_path / "slow.wav")
    sink = stems_sink.StemsSink(pipe, 4)
    analyzer = LabAnalyzer(1, RATE, stems=True)
    read = []
    sink.attach(analyzer)
    for _ in range(100):  # nobody has opened the pipe, so the writer is stuck
        sink.stems(np.ones((1000, 4), np.float32))
    sink.silence(500)
    (reader := threading.Thread(target=lambda: read.append(pipe.read_bytes()))).start()
    assert sink.drain(10)
    sink.close()
    reader.join()
    stems = np.frombuffer(read[0].partition(b"data")[2][4:], "<f4").reshape(-1, 4)
    assert len(stems) == 100_500 - analyzer.stems_delay_samples
    assert stems[:1000].all()
    assert not stems[10_000:].any()
    assert sink.fault.total


@pytest.mark.parametrize(("first_channel", "count", "shown"), [(1, 3, [None, 20, 30]), (3, 1, [30]), (1, 1, [None])])
def test_an_object_shows_the_source_on_its_channel(first_channel, count, shown):
    sources = tuple(Source(10 + channel, 10 * channel, 0, 1, None, None, (), -20, channel) for channel in (3, 2))
    placed = Slots(count, 0, first_channel).place(Frame(0, 0, sources))
    assert [place and place.azimuth_deg for place in placed] == shown
