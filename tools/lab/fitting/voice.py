"""Fits the network that tells a voice from other sounds: `python -m gtvv.tools.lab.fitting.voice SPEECH SOUNDFONT`.

The voices are real speech, the same speech made to sing by a vocoder, and the synthetic talker and singer. The other
sounds are a General MIDI sound font's instruments, drums and effects, and synthetic clatter, noise and tones. It needs
the program fluidsynth, and `pip install pyworld mido`.
"""

import argparse
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from scipy import signal

from gtvv.core.constants import BIN_HZ, BINS, HOP, RATE_HZ, WINDOW
from gtvv.core.numerics.jit import kernel
from gtvv.core.sources.voice import FEATURE_NAMES, Voice, VoiceModel, describe

from ...reports.display import print_table
from ..simulation import signals
from .command import write_table
from .training import odds_slope, train

_CLIP_S = 4.0
_CLIPS_OF_EACH_KIND = {"speech": 500, "sung speech": 120, "synthetic talker": 50, "synthetic singer": 120}
_VOICE_PROGRAMS = (52, 53, 54, 85, 91)  # These General MIDI sounds are choirs, and so neither one thing nor the other.
_DRUM_CHANNEL = 9
_AFTERMATH_S = 0.4  # This long after a voice has ended, the noise that is left is not a voice.
_ROOMS_PER_CLIP = 3
_HELD_OUT_SHARE = 4  # One reader and one instrument in this many are left out of the check's fit.
_WEIGHT_DECAY = 1e-3
_STEPS = 40_000


class Clip(NamedTuple):
    """A dry sound. Clips with the same `origin` are held out together."""

    kind: str
    origin: int
    is_voice: bool
    sound: np.ndarray


def _sung(speech: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return real speech with its vowels drawn out, on a sung melody."""
    import pyworld

    step_s = 0.01
    pitch_hz, times_s = pyworld.dio(speech, RATE_HZ, frame_period=1000 * step_s)
    envelopes = pyworld.cheaptrick(speech, pitch_hz, times_s, RATE_HZ)
    breathiness = pyworld.d4c(speech, pitch_hz, times_s, RATE_HZ)
    frames = np.repeat(np.arange(len(pitch_hz)), np.where(pitch_hz > 0, rng.integers(3, 14), 1))
    frames = np.resize(frames, round(_CLIP_S / step_s))
    key_hz = np.median(pitch_hz[pitch_hz > 0]) * rng.uniform(1, 1.8)
    melody_hz = signals.sung_pitch_hz(step_s * np.arange(len(frames)), key_hz, rng) * (pitch_hz[frames] > 0)
    return np.asarray(pyworld.synthesize(melody_hz, envelopes[frames], breathiness[frames], RATE_HZ, 1000 * step_s))


def _voices(folder: Path, rng: np.random.Generator) -> Iterator[Clip]:
    """Yield the voices. A file's name starts with its reader, as in LibriSpeech."""
    paths = sorted(folder.glob("*.flac")) + sorted(folder.glob("*.wav"))
    readers = sorted({path.name.partition("-")[0] for path in paths})
    for kind, count in _CLIPS_OF_EACH_KIND.items():
        for number in range(count):
            if kind.startswith("synthetic"):
                make = signals.singer if kind.endswith("singer") else signals.synthetic_talker
                yield Clip(kind, number, True, make(_CLIP_S, rng))
                continue
            path = paths[number % len(paths)]
            speech, rate_hz = soundfile.read(path)
            # Playing it faster or slower gives another pitch and another size of throat.
            speech = signal.resample_poly(speech, RATE_HZ // 100, round(rate_hz * rng.uniform(0.8, 1.3) / 100))
            speech = np.resize(np.roll(speech, rng.integers(len(speech))), round(_CLIP_S * RATE_HZ))
            sound = _sung(speech, rng) if kind == "sung speech" else speech
            yield Clip(kind, readers.index(path.name.partition("-")[0]), True, sound)


def _instruments(sound_font: Path, rng: np.random.Generator) -> Iterator[Clip]:
    """Yield two random tunes on each instrument, and some drumming."""
    import mido

    programs = [program for program in range(128) if program not in _VOICE_PROGRAMS] * 2 + [-1] * 30
    song = mido.MidiFile(ticks_per_beat=500)  # At the default tempo, a tick is then a millisecond.
    track = song.add_track()
    clip_ms = round(1000 * _CLIP_S)
    for program in programs:
        channel = _DRUM_CHANNEL if program < 0 else 0
        track.append(mido.Message("program_change", channel=channel, program=max(program, 0)))
        key = int(rng.integers(40, 76))
        chord = (0, 4, 7) if rng.random() < 0.2 else (0,)
        usual_ms = rng.choice([150, 300, 700, 1500])
        left_ms = clip_ms
        while left_ms:
            notes = [key + step + int(offset) for offset in rng.integers(-5, 8, 1) for step in chord]
            note_ms = min(int(usual_ms * rng.uniform(0.6, 1.6)), left_ms)
            left_ms -= note_ms
            track += [mido.Message("note_on", channel=channel, note=note, velocity=90) for note in notes]
            track.append(mido.Message("control_change", channel=channel, control=123, time=note_ms))  # Notes off.
        track.append(mido.Message("control_change", channel=channel, control=120))  # All sound off.
    with tempfile.TemporaryDirectory() as folder:
        song.save(midi_path := Path(folder, "song.mid"))
        wav_path = Path(folder, "song.wav")
        dry = ("-R", "0", "-C", "0")
        command = ["fluidsynth", "-niq", *dry, "-O", "float", "-r", RATE_HZ, "-F", wav_path, sound_font, midi_path]
        subprocess.run([*map(str, command)], check=True)
        played = soundfile.read(wav_path)[0][:, 0]
    for program, sound in zip(programs, played[: len(programs) * clip_ms * 16].reshape(len(programs), -1), strict=True):
        if sound.any():
            yield Clip("instruments", program, False, sound)


def _noises(rng: np.random.Generator) -> Iterator[Clip]:
    def whirr(seconds: float, rng: np.random.Generator) -> np.ndarray:
        return signals.pink_noise(seconds, rng) + rng.uniform(0, 2) * signals.tone(seconds, rng)

    def bursts(seconds: float, rng: np.random.Generator) -> np.ndarray:
        noise = signals.pink_noise(seconds, rng)
        return noise * (np.arange(len(noise)) / RATE_HZ / rng.uniform(0.2, 1) % 1 < rng.uniform(0.2, 0.7))

    makers = (signals.clatter, signals.clatter, signals.clatter, signals.pink_noise, signals.tone, whirr, bursts)
    for number in range(40 * len(makers)):
        yield Clip("noises", number // len(makers), False, makers[number % len(makers)](_CLIP_S, rng))


def _as_a_beam_hears(sound: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the (frames, BINS) power of a sound through a random room, colouring, noise and band."""
    times_s = np.arange(RATE_HZ) / RATE_HZ
    tail = rng.standard_normal(len(times_s)) * 10 ** (-3 * times_s / rng.uniform(0.15, 1.2)) * (times_s > 0.002)
    response = tail / np.linalg.norm(tail) * 10 ** (rng.uniform(-20, 3) / 20)
    response[0] = 1
    heard = signal.fftconvolve(sound, response)[: len(sound)]
    noise = signals.pink_noise(len(heard) / RATE_HZ, rng) if rng.random() < 0.5 else rng.standard_normal(len(heard))
    heard = heard / heard.std() + noise * 10 ** (-rng.uniform(5, 50) / 20)
    frames = np.lib.stride_tricks.sliding_window_view(heard, WINDOW)[::HOP] * np.hamming(WINDOW)
    frequencies_hz = np.arange(BINS) * BIN_HZ
    colour_db = np.interp(frequencies_hz, (60, 150, 400, 1000, 2500, 6000), rng.normal(0, (10, 6, 4, 4, 5, 7)))
    top_hz = rng.uniform(900, 4000) if rng.random() < 0.2 else RATE_HZ / 2
    power = abs(np.fft.rfft(frames)[:, :BINS]) ** 2 * 10 ** (colour_db / 10) * (frequencies_hz < top_hz)
    if rng.random() < 0.3:
        # Another talker owns some of the bins.
        owned = signal.convolve2d(rng.random(power.shape), np.ones((4, 3)) / 12, "same") < rng.uniform(0.5, 0.65)
        power *= np.where(owned, 1, 0.03)
    return power.astype(np.float32)


@kernel
def _describe_frames(
    voices: Sequence[Voice], models: Sequence[VoiceModel], power: np.ndarray, rows: np.ndarray
) -> None:
    """Fill each frame's row with its features, and last its weight."""
    for frame in range(len(power)):
        rows[frame, -1] = describe(voices[0], power[frame], 1.0, models[0])
        for feature in range(len(voices[0].features)):
            rows[frame, feature] = voices[0].features[feature]


def _rows(clip: Clip, model: Sequence[VoiceModel], rng: np.random.Generator) -> np.ndarray:
    """Return the clip's features, weights and labels, in stretches that begin at a loud frame, as a source does."""
    power = _as_a_beam_hears(np.pad(clip.sound, (0, RATE_HZ * clip.is_voice)), rng)
    levels = power.sum(axis=1)
    is_sounding = levels > np.quantile(levels, 0.95) / 20
    is_over = np.arange(len(power)) > (len(clip.sound) + _AFTERMATH_S * RATE_HZ) / HOP
    is_voice = clip.is_voice & ~is_over
    stretches = []
    for start in (0, *rng.integers(len(clip.sound) // HOP - 30, size=3)):
        first = start + int(is_sounding[start:].argmax())
        stretch = slice(first, first + 30 if start else None)
        rows = np.zeros((len(power[stretch]), len(FEATURE_NAMES) + 1))
        _describe_frames(Voice.array(1), model, power[stretch], rows)
        # The noise in a voice's pauses is neither one thing nor the other.
        stretches.append(np.column_stack([rows, is_voice[stretch]])[(is_sounding | ~is_voice)[stretch]])
    return np.vstack(stretches).astype(np.float32)


def main() -> None:
    """Fit the network, and print how it does on readers and instruments that were left out."""
    parser = argparse.ArgumentParser(description=main.__doc__)
    parser.add_argument("speech", type=Path, metavar="SPEECH_FOLDER")
    parser.add_argument("sound_font", type=Path, metavar="SOUNDFONT")
    parser.add_argument("--write", action="store_true", help="replace the table in use")
    arguments = parser.parse_args()
    rng = np.random.default_rng(1000)
    clips = [*_voices(arguments.speech, rng), *_instruments(arguments.sound_font, rng), *_noises(rng)] * _ROOMS_PER_CLIP
    model = VoiceModel.array(1)
    by_clip = [_rows(clip, model, rng) for clip in clips]
    rows = np.vstack(by_clip)
    features = rows[:, :-2]
    weights = rows[:, -2].astype(float)
    is_voice = rows[:, -1] > 0
    kinds, origins, of_a_voice = (
        np.repeat(labels, [*map(len, by_clip)]) for labels in zip(*(clip[:3] for clip in clips), strict=True)
    )
    kinds = np.where(of_a_voice & ~is_voice, "noise after a voice", kinds)
    shares = weights / np.where(is_voice, weights[is_voice].sum(), weights[~is_voice].sum())

    is_held_out = origins % _HELD_OUT_SHARE == 1
    says_voice = train(features, is_voice, shares * ~is_held_out, odds_slope, _WEIGHT_DECAY, _STEPS)(features) > 0
    checks = [
        (kind, f"{says_voice[is_held_out & (kinds == kind)].mean():.0%}") for kind in dict.fromkeys(kinds.tolist())
    ]
    print_table("Single frames of sounds that were left out of the fit", ("", "taken for a voice"), checks)
    if arguments.write:
        write_table("voice", train(features, is_voice, shares, odds_slope, _WEIGHT_DECAY, _STEPS).table(FEATURE_NAMES))


if __name__ == "__main__":
    main()
