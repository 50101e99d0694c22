"""Dry sounds at 16 kHz and unit RMS, and noise."""

from pathlib import Path

import numpy as np
import soundfile
from scipy import signal

from gtvv.core import InputError
from gtvv.core.constants import RATE_HZ
from gtvv.core.microphone.encoding import channel_orders, highest_order

_VOWEL_FORMANTS_HZ = ((730, 1090, 2440), (270, 2290, 3010), (530, 1840, 2480), (570, 840, 2410), (300, 870, 2240))
_SPEECH_SUFFIXES = (".wav", ".flac", ".ogg", ".opus")
_MAX_SPEECH_S = 60


def _vowel(samples: int, pitch_hz: float, rng: np.random.Generator) -> np.ndarray:
    glide = np.linspace(rng.uniform(0.8, 1.25), rng.uniform(0.8, 1.25), samples) * (
        1 + 0.02 * rng.standard_normal(samples)
    )
    pulses = np.diff(np.floor(np.cumsum(pitch_hz * glide) / RATE_HZ), prepend=0)
    excitation = pulses + 0.02 * rng.standard_normal(samples)
    formants_hz = np.array([*_VOWEL_FORMANTS_HZ[rng.integers(5)], 3600, 4700]) * rng.uniform(0.9, 1.1, 5)
    formants = [signal.lfilter(*signal.iirpeak(hz, hz / (90 + hz / 15), RATE_HZ), excitation) for hz in formants_hz]
    return np.array([1, -0.5, 0.25, -0.15, 0.08]) @ formants


def _consonant(samples: int, rng: np.random.Generator) -> np.ndarray:
    return signal.lfilter(*signal.iirpeak(rng.uniform(2000, 6500), 1.5, RATE_HZ), rng.standard_normal(samples))


def synthetic_talker(seconds: float, rng: np.random.Generator) -> np.ndarray:
    """Babble of gliding vowels, hisses and short pauses, at about four syllables a second."""
    total = round(seconds * RATE_HZ)
    pitch_hz = rng.uniform(100, 210)
    parts: list[np.ndarray] = []

    def add(sound: np.ndarray, level: float) -> None:
        parts.append(sound / sound.std() * level * signal.windows.tukey(len(sound), 0.5))

    while sum(map(len, parts)) < total:
        if rng.random() < 0.5:
            add(_consonant(round(rng.uniform(0.03, 0.1) * RATE_HZ), rng), rng.uniform(0.1, 0.4))
        add(_vowel(round(rng.uniform(0.1, 0.25) * RATE_HZ), pitch_hz, rng), rng.uniform(0.4, 1.0))
        parts.append(np.zeros(round(rng.choice([0.01, 0.04, 0.25], p=[0.5, 0.38, 0.12]) * RATE_HZ)))
    speech = np.concatenate(parts)[:total]
    return speech / speech.std()


def claps(seconds: float, rng: np.random.Generator) -> np.ndarray:
    """Two claps a second."""
    since_clap_s = np.arange(round(seconds * RATE_HZ)) / RATE_HZ % 0.5
    sound = rng.standard_normal(len(since_clap_s)) * np.exp(-since_clap_s / 0.005)
    return sound / sound.std()


def pink_noise(seconds: float, rng: np.random.Generator) -> np.ndarray:
    """Steady noise that falls by 3 dB an octave from 50 Hz."""
    samples = round(seconds * RATE_HZ)
    slope = np.maximum(np.fft.rfftfreq(samples, 1 / RATE_HZ), 50) ** -0.5
    sound = np.fft.irfft(np.fft.rfft(rng.standard_normal(samples)) * slope, samples)
    return sound / sound.std()


def tone(seconds: float, rng: np.random.Generator) -> np.ndarray:
    """A steady tone from 200 Hz to 4 kHz, with up to three overtones."""
    cycles = 200 * 20 ** rng.random() * np.arange(round(seconds * RATE_HZ)) / RATE_HZ
    partials = [k for k in range(1, rng.choice([2, 2, 3, 5])) if k * cycles[1] < 0.45]
    sound = np.sum([np.sin(2 * np.pi * k * cycles) / k for k in partials], axis=0)
    return sound / sound.std()


def read_speech(path: Path) -> np.ndarray:
    """Return a file's first channel at the analysis rate. Raises InputError if it cannot be read."""
    try:
        with soundfile.SoundFile(path) as file:
            first_channel = np.nan_to_num(file.read(_MAX_SPEECH_S * file.samplerate, always_2d=True)[:, 0])
            return np.asarray(signal.resample_poly(first_channel, RATE_HZ, file.samplerate))
    except soundfile.LibsndfileError as error:
        raise InputError(f"cannot read {path} ({error.error_string}): move it out of the folder") from error


class Talkers:
    """Speech from the files in a folder, in turn, or from the synthetic talker if there is none."""

    def __init__(self, folder: Path | None = None, turn: int = 0) -> None:
        self.files = sorted(p for p in folder.rglob("*") if p.suffix.lower() in _SPEECH_SUFFIXES) if folder else []
        self._turn = turn
        if folder and not self.files:
            raise InputError(f"no speech in {folder}: name a folder with {', '.join(_SPEECH_SUFFIXES)} files")

    def next(self, seconds: float, rng: np.random.Generator) -> np.ndarray:
        """The next talker, without long pauses, looped to length."""
        if not self.files:
            return synthetic_talker(seconds, rng)
        path = self.files[self._turn % len(self.files)]
        self._turn += 1
        speech = read_speech(path)
        quarters = speech[: len(speech) // 4000 * 4000].reshape(-1, 4000)
        if not quarters.any():
            raise InputError(f"{path} is silent or under 0.25 s long: move it out of the folder")
        spoken = quarters[quarters.std(axis=1) >= 0.1 * quarters.std()].ravel()
        return np.resize(spoken, round(seconds * RATE_HZ)) / spoken.std()


def diffuse_noise(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """White isotropic AmbiX noise whose omni channel has unit RMS."""
    return rng.standard_normal(shape) / np.sqrt(2 * channel_orders(highest_order(shape[1])) + 1)


def with_noise(scene: np.ndarray, snr_db: float, rng: np.random.Generator) -> np.ndarray:
    """`scene` in diffuse noise, as float32 with its peak at half of full scale."""
    noisy = scene + diffuse_noise(scene.shape, rng) * scene[:, 0].std() * 10 ** (-snr_db / 20)
    return (0.5 * noisy / np.abs(noisy).max()).astype(np.float32)


def with_hiss(sound: np.ndarray, snr_db: float, rng: np.random.Generator) -> np.ndarray:
    """Raw capsules, each with a noise of its own."""
    return 0.02 * (sound / sound.std() + 10 ** (-snr_db / 20) * rng.standard_normal(sound.shape))


def singer(seconds: float, rng: np.random.Generator) -> np.ndarray:
    """Sung vowels on a scale, with the glides, vibrato and unsteadiness of a voice."""
    times_s = np.arange(round(seconds * RATE_HZ)) / RATE_HZ
    pitch_hz = sung_pitch_hz(times_s, rng.uniform(100, 400), rng)
    phase_rad = 2 * np.pi * np.cumsum(pitch_hz) / RATE_HZ
    roll_off = rng.uniform(0.3, 1.3)
    harmonics = range(1, int(0.45 * RATE_HZ / pitch_hz.max()))
    sound = np.sum([np.sin(k * phase_rad) / k**roll_off for k in harmonics], axis=0)
    sound += rng.uniform(0.01, 0.1) * rng.standard_normal(len(sound))
    for formant_hz in np.array([*_VOWEL_FORMANTS_HZ[rng.integers(5)], 3500]) * rng.uniform(0.9, 1.2, 4):
        radius = np.exp(-np.pi * (60 + formant_hz / 20) / RATE_HZ)
        sound = signal.lfilter([1], [1, -2 * radius * np.cos(2 * np.pi * formant_hz / RATE_HZ), radius**2], sound)
    return sound * signal.windows.tukey(len(sound), 0.05) / sound.std()


def sung_pitch_hz(times_s: np.ndarray, key_hz: float, rng: np.random.Generator) -> np.ndarray:
    """A singer's pitch at evenly spaced times: notes that glide into each other, with vibrato and drift."""
    step_s = times_s[1] - times_s[0]
    note_ends_s = np.cumsum(rng.uniform(0.25, 1.0, 4 * round(times_s[-1] + 1)) * rng.uniform(1, 4))
    semitones = rng.choice([-3, -1, 0, 2, 4, 5, 7], len(note_ends_s))[np.searchsorted(note_ends_s, times_s)]
    glide = np.exp(-step_s / rng.uniform(0.02, 0.06))
    semitones = semitones[0] + signal.lfilter([1 - glide], [1, -glide], semitones - semitones[0])
    vibrato = rng.uniform(0.1, 0.8) * np.sin(2 * np.pi * rng.uniform(4.5, 6.5) * times_s)
    drift_times_s = np.arange(0, times_s[-1] + 0.1, 0.05)
    drift = np.interp(times_s, drift_times_s, rng.uniform(0.02, 0.1) * rng.standard_normal(len(drift_times_s)))
    return key_hz * 2 ** ((semitones + vibrato + drift) / 12)


def clatter(seconds: float, rng: np.random.Generator) -> np.ndarray:
    """Keys, steps or crockery: knocks at random times, each a burst of noise that may ring at a few frequencies."""
    sound = np.zeros(round(seconds * RATE_HZ))
    times_s = np.arange(RATE_HZ // 2) / RATE_HZ
    burst_s = rng.uniform(0.001, 0.02)
    ring_s = rng.uniform(0.005, 0.1)
    lowest_hz = 60 * 30 ** rng.random()
    ringing = rng.choice([0, 0.3, 1])
    starts_s = np.cumsum(rng.uniform(0.3, 1.7, round(30 * seconds)) * rng.uniform(0.08, 0.5))
    for start in (starts_s[starts_s < seconds] * RATE_HZ).astype(int):
        modes_hz = np.minimum(lowest_hz * 8 ** rng.random(4), 7500)
        ring = np.sin(2 * np.pi * np.outer(modes_hz, times_s)).mean(axis=0) * np.exp(-times_s / ring_s)
        knock = rng.standard_normal(len(times_s)) * np.exp(-times_s / burst_s) + ringing * ring
        sound[start : start + len(knock)] += rng.uniform(0.2, 1) * knock[: len(sound) - start]
    return sound / (sound.std() + 1e-12)
