"""The late room is taken out of the stems and the tracks, and nothing else is."""

import numpy as np
import pytest
from scipy import signal

from gtvv.core import Analyzer, InputError
from gtvv.core.audio import regression
from gtvv.core.audio.take import stretch
from gtvv.core.numerics.lanes import GROUP, WIDTH, Lane, new_lanes
from gtvv.tools.lab.analysis import LabAnalyzer
from gtvv.tools.lab.simulation.separation import sdr_db, separated, tracks_of
from gtvv.tools.lab.simulation.signals import diffuse_noise, synthetic_talker, with_noise
from support import RATE, sn3d


def in_a_hall(dry, azimuth_deg, seed=0):
    """First order, with a reverberation time of 0.7 s, and as much reverberation as direct sound."""
    times_s = np.arange(RATE // 2) / RATE
    response = diffuse_noise((len(times_s), 4), np.random.default_rng(seed)) * 10 ** (-3 * times_s / 0.7)[:, None]
    response[:320] = 0
    response /= np.linalg.norm(response[:, 0])
    response[0] = sn3d(azimuth_deg, 10, 1)
    return signal.fftconvolve(dry[:, None], response, axes=0)[: len(dry)]


def stems_of(scene, **options):
    return separated(LabAnalyzer(1, RATE, stems=True, **options), scene)[1]


def track_of(scene, **options):
    return tracks_of(lambda: LabAnalyzer(1, RATE, **options), scene)[1][:, 0]


def level_db(samples):
    return 10 * np.log10(np.mean(samples**2) + 1e-30)


def test_the_regression_agrees_with_weighted_least_squares(rng):
    def filled(*shape):
        lanes = new_lanes(*shape)
        lanes["re"], lanes["im"] = rng.standard_normal((2, *shape, WIDTH))
        return lanes, lanes["re"] + 1j * lanes["im"]

    (taps, past), (heard, present) = filled(6 * GROUP, 8), filled(6 * GROUP, 3)
    variances = rng.uniform(0.5, 2, (len(taps), WIDTH)).astype(np.float32)
    fit = regression.new_fits(channels=3, taps=8)
    group = new_lanes(11, GROUP)
    for n, variance in enumerate(variances):
        regression.stage(group, n % GROUP, taps[n], heard[n], variance, np.empty_like(variance))
        if n % GROUP == GROUP - 1:
            regression.learn(fit, np.float32(1), group)
    regression.refit(fit, 0.0, new_lanes(36), Lane.new())
    errors = new_lanes(3)
    regression.subtract_prediction(fit.filters, taps[0], heard[0], errors)
    for f in (0, WIDTH - 1):
        weights = variances[:, f, None] ** -0.5
        best = np.linalg.lstsq(weights * past[..., f], weights * present[..., f])[0]
        found = errors["re"][:, f] + 1j * errors["im"][:, f]
        np.testing.assert_allclose(found, present[0, :, f] - past[0, :, f] @ best, atol=1e-3)


def test_the_amount_sets_how_dry_a_stem_is_and_a_track_is_drier_still(rng):
    dry = synthetic_talker(12, rng)
    scene = with_noise(in_a_hall(dry, 60), 40, rng)
    none, half, whole = (sdr_db(stems_of(scene, dereverb=amount)[:, 0], dry) for amount in (0, 0.5, 1))
    assert none + 1 < half < whole - 0.5
    assert sdr_db(track_of(scene), dry) > whole + 1
    assert sdr_db(track_of(scene, dereverb=0), dry) == pytest.approx(none, abs=1)


def test_someone_who_speaks_again_finds_their_filter_ready(rng):
    first, other = synthetic_talker(10, rng), synthetic_talker(30, rng)
    again = np.pad(synthetic_talker(3, rng), (2 * RATE, 0))  # The first 2 s are not scored.
    between, last = in_a_hall(other, -80, seed=1), in_a_hall(again, 60)
    known, unknown = (
        stems_of(with_noise(np.vstack([before, between, last]), 40, rng))[-len(again) :].sum(axis=1)
        for before in (in_a_hall(first, 60), in_a_hall(first, -80, seed=1))
    )
    assert sdr_db(known, again) > sdr_db(unknown, again) + 1


def test_a_held_note_keeps_its_body(rng):
    times_s = np.arange(9 * RATE) / RATE
    pitches_hz = np.array([220, 277, 330])[times_s.astype(int) // 3]
    organ = sum(np.sin(2 * np.pi * n * pitches_hz * times_s) / n for n in range(1, 9)) * (times_s % 3 > 0.5)
    scene = with_noise(in_a_hall(organ, 60), 40, rng)
    dry, wet = (stems_of(scene, dereverb=amount).sum(axis=1)[times_s % 3 > 1.5] for amount in (1, 0))
    assert level_db(wet) > level_db(scene[:, 0]) - 6
    assert level_db(dry) > level_db(wet) - 3


@pytest.mark.parametrize("sound_of", [lambda scene: stems_of(scene).sum(axis=1), track_of], ids=["stems", "track"])
def test_nothing_rings_into_a_dropout_or_bursts_after_it_or_a_turn_of_the_microphone(rng, sound_of):
    dry = synthetic_talker(14, rng)
    scene = with_noise(np.vstack([in_a_hall(dry, 60)[: 10 * RATE], in_a_hall(dry, 68, seed=2)[10 * RATE :]]), 40, rng)
    scene[6 * RATE : 6 * RATE + 6400] = 0
    out = sound_of(scene)
    assert level_db(out[6 * RATE + 1100 : 6 * RATE + 5300]) < level_db(scene[:, 0]) - 40
    for start in range(4 * RATE, 14 * RATE, 1600):
        around = scene[start - 800 : start + 2400, 0]
        assert level_db(out[start : start + 1600]) < max(level_db(around) + 5, level_db(scene[:, 0]) - 40)


def test_the_joins_between_a_takes_stretches_cannot_be_heard(rng, monkeypatch):
    dry = 0.1 * synthetic_talker(10, rng)
    scene = np.outer(dry, sn3d(60, 10, 1)) + 1e-5 * diffuse_noise((len(dry), 4), rng)
    monkeypatch.setattr(stretch, "_MAX_HOPS", 220)
    errors = (track_of(scene.astype(np.float32)) - dry)[RATE:].reshape(-1, 400)
    assert errors.std(axis=1).max() < 0.1 * dry.std()


@pytest.mark.parametrize("amount", [-0.1, 1.5, "much", np.nan])
def test_an_amount_outside_its_range_is_refused(amount):
    with pytest.raises(InputError, match="dereverb"):
        Analyzer(1, RATE, stems=True, dereverb=amount)
