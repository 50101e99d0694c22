"""How well a voice has been separated, and the rivals that the stems are held against."""

import io
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg, signal

from gtvv.core import Frame
from gtvv.core.audio.take.first_pass import FirstPass
from gtvv.core.audio.take.passages import Passages
from gtvv.core.audio.take.room_tone import RoomTone
from gtvv.core.audio.take.second_pass import SecondPass
from gtvv.core.constants import BIN_HZ, BINS, HOP, RATE_HZ, WINDOW
from gtvv.core.microphone.encoding import Encoding
from gtvv.core.numerics.directions import angle_between_deg
from gtvv.core.numerics.harmonics import n3d_harmonics

from ..analysis import LabAnalyzer
from .scoring import direction_of

SETTLED_SAMPLES = 2 * RATE_HZ  # The first samples are not scored.
_FILTER_TAPS = 800  # Early echoes count as the voice, and what comes after 50 ms as distortion.
_EARLY_TAPS = 32  # A filter may ring before its peak.
_SAME_SOURCE_DEG = 25
_SPEAKING_SHARE = 1e-3
_RINGING_FRAMES = 6
_STFT = signal.ShortTimeFFT(signal.windows.hann(WINDOW, False), HOP, RATE_HZ)


def _lag(estimate: np.ndarray, dry: np.ndarray) -> int:
    """By how many samples `estimate` is late, up to 64 ms, by a correlation of the phases."""
    cross = np.fft.rfft(estimate, 2 * len(dry)) * np.fft.rfft(dry, 2 * len(dry)).conj()
    return int(np.fft.irfft(cross / (abs(cross) + 1e-20))[:WINDOW].argmax())


def aligned(dry: np.ndarray, heard: np.ndarray) -> np.ndarray:
    """`dry`, delayed to match its direct sound in `heard`."""
    return np.pad(dry, (_lag(heard, dry), 0))[: len(dry)]


def sdr_db(estimate: np.ndarray, dry: np.ndarray) -> float:
    """The signal-to-distortion ratio of Vincent, Gribonval and Fevotte (2006), with a filter of 50 ms."""
    voice = dry[SETTLED_SAMPLES:]
    sound = np.pad(estimate[SETTLED_SAMPLES:].astype(float), (_EARLY_TAPS, 0))
    spectrum = np.fft.rfft(voice, 2 * len(sound))
    size = 2 * len(sound)
    own = np.fft.irfft(abs(spectrum) ** 2 + 1e-9 * voice @ voice)[:_FILTER_TAPS]
    shared = np.fft.irfft(np.fft.rfft(sound, size) * spectrum.conj())[:_FILTER_TAPS]
    wanted = shared @ linalg.solve_toeplitz(own, shared)
    return float(10 * np.log10(max(wanted / (sound @ sound - wanted + 1e-20), 1e-3)))


def stoi(estimate: np.ndarray, dry: np.ndarray) -> float:
    """The intelligibility measure of Taal and others (2011), or NaN without pystoi."""
    try:
        import pystoi
    except ImportError:
        return np.nan
    return float(pystoi.stoi(dry[SETTLED_SAMPLES:], estimate[SETTLED_SAMPLES:].astype(float) + 1e-12, RATE_HZ))


def separated(analyzer: LabAnalyzer, audio: np.ndarray) -> tuple[list[Frame], np.ndarray]:
    """The frames, and the stems aligned with the input."""
    frames, stems = analyzer.separate(audio)
    delay = analyzer.stems_delay_samples or 0
    return frames, np.vstack([stems, np.asarray(analyzer.skip(delay))])[delay:]


def stem_towards(frames: Sequence[Frame], stems: np.ndarray, directions: Sequence[np.ndarray]) -> np.ndarray:
    """The stem most often named for the source that is in `directions`, one for each frame, or silence."""
    votes = Counter(
        source.channel
        for frame, direction in zip(frames, directions, strict=True)
        for source in frame.sources
        if angle_between_deg(direction_of(source), direction) < _SAME_SOURCE_DEG
    )
    channel = votes.most_common(1)[0][0] if votes else None
    return stems[:, channel - 1] if channel else np.zeros(len(stems))


def tracks_of(make_pipeline: Callable[[], LabAnalyzer], audio: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each person is, as (people, 3), and the tracks that `--split` would write, as (samples, people)."""
    (first_pass := FirstPass(make_pipeline())).feed(audio)
    plan = first_pass.plan(())
    pipeline = make_pipeline()
    second_pass = SecondPass(pipeline, plan, io.BytesIO())
    second_pass.run([audio])
    (passage,) = Passages(pipeline, plan, second_pass).of([audio])
    toned = passage.tracks + passage.room * RoomTone(second_pass.tone(), len(plan.tracks)).next(len(audio))
    return np.array([part.home for part in plan.people]).reshape(-1, 3), toned[:, : len(plan.people)]


def track_towards(homes: np.ndarray, tracks: np.ndarray, way: np.ndarray) -> np.ndarray:
    """The loudest track of those whose person is on that `way`, which is (places, 3), or silence."""
    near = [
        track
        for home, track in zip(homes, tracks.T, strict=True)
        if angle_between_deg(way, home).min() < _SAME_SOURCE_DEG
    ]
    return max(near, key=np.std, default=np.zeros(len(tracks)))


def spectra_of(audio: np.ndarray, encoding: Encoding) -> np.ndarray:
    """The channels that the analysis has, as (channels, bins, frames)."""
    spectra = _STFT.stft(encoding.matrix @ audio.T)
    if encoding.bin_matrices is not None:
        spectra[:, :BINS] = np.einsum("cdf,dft->cft", encoding.bin_matrices, spectra[:, :BINS])
    elif encoding.radial_filters is not None:
        spectra[:, :BINS] *= encoding.radial_filters[np.sqrt(np.arange(len(spectra))).astype(int), :, None]
    spectra[:, BINS:] = 0
    return spectra


def to_sound(spectra: np.ndarray, samples: int) -> np.ndarray:
    """The inverse transform of (..., bins, frames)."""
    return _STFT.istft(spectra, k1=samples)


def turns_in(voices: Sequence[np.ndarray], frames: int) -> np.ndarray:
    """Return whether each dry voice sounds in or shortly before each frame, as (voices, frames)."""
    powers = (abs(_STFT.stft(np.array(voices))) ** 2).sum(axis=1)[:, :frames]
    is_loud = powers > _SPEAKING_SHARE * powers.max(axis=1, keepdims=True)
    return np.asarray(signal.lfilter(np.ones(_RINGING_FRAMES), 1, is_loud) > 0)


def plain_beam(spectra: np.ndarray, encoding: Encoding, directions: np.ndarray) -> np.ndarray:
    """The beam of most directivity, aimed at a direction for each frame."""
    if encoding.array is None or encoding.bin_matrices is None:
        waves = n3d_harmonics(directions, round(len(spectra) ** 0.5) - 1).T[:, None]
    else:
        capsules = encoding.array.plane_waves(directions, np.arange(BINS) * BIN_HZ)
        waves = np.einsum("cdf,dq,qtf->cft", encoding.bin_matrices, encoding.matrix, capsules, optimize=True)
        waves = np.pad(waves, ((0, 0), (0, 1), (0, 0)), "edge")
    return (waves.conj() * spectra).sum(axis=0) / (abs(waves) ** 2).sum(axis=0)


def auxiva(spectra: np.ndarray, sources: int) -> np.ndarray | None:
    """pyroomacoustics' blind separation of the first four channels, which sees the whole take, if it is installed."""
    try:
        from pyroomacoustics import bss
    except ImportError:
        return None
    out = np.zeros((sources, *spectra.shape[1:]), complex)
    out[:, 1:BINS] = bss.auxiva(spectra[:4, 1:BINS].T, sources, n_iter=30).T
    return out
