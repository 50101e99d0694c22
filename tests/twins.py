"""Plain NumPy counterparts of the kernels' records."""

import numpy as np
from scipy import special

from gtvv.core.echoes.atoms import Echoes
from gtvv.core.input.weights import BinWeights
from gtvv.core.microphone import response
from gtvv.core.microphone.encoding import channel_orders
from gtvv.core.microphone.steering import steer
from gtvv.core.numerics.directions import from_azimuth_elevation
from gtvv.core.numerics.harmonics import n3d_harmonics
from gtvv.core.numerics.records import Spectrum
from gtvv.core.sources.beam import Beam, listen

ORDER = 2
CHANNELS = 9
OMEGA = np.arange(512) * np.pi / 512
DOA = from_azimuth_elevation(40, 10)
BLUR = np.exp(-0.5 * (((np.arange(512) // 16 + 0.5)[:, None] - np.arange(33)) / 1.5) ** 2)
BLUR[BLUR <= 1e-4] = 0


def put(target, values):
    target["re"][: len(values)] = values.real
    target["im"][: len(values)] = values.imag
    return target


def spectra_of(values, rows=None):
    return put(Spectrum.array(rows or len(values)), values)


def joined(spectra):
    return spectra["re"].astype(float) + 1j * spectra["im"]


def noise(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def to_bins(knots):
    return np.interp((np.arange(512) + 0.5) / 16, np.arange(33), knots)


def echoes_of(directions, delays, gains, phases=0.0, tilts=0.0):
    echoes = Echoes.new()
    echoes.count = len(delays)
    atoms = echoes.atoms[: len(delays)]
    atoms["direction"] = directions
    atoms["delay_samples"] = delays
    atoms["gain"] = gains
    atoms["phase_rad"] = phases
    atoms["cluster_direction"] = directions
    atoms["cluster_gain"] = gains
    atoms["restored_gain"] = gains
    atoms["tilt"] = tilts
    echoes.pivot_omega = np.pi / 2
    atoms["verdict"]["confidence"] = 0.95
    atoms["spread_rad"] = 0.01
    return echoes


def model_of(echoes, gains=1.0):
    atoms = echoes.atoms[: echoes.count]
    phasors = atoms["gain"][:, None] * np.exp(
        1j * (atoms["phase_rad"][:, None] - atoms["delay_samples"][:, None] * OMEGA)
    )
    phasors *= 1 + atoms["tilt"][:, None] * (OMEGA - echoes.pivot_omega)
    return gains * (n3d_harmonics(atoms["direction"], ORDER).T @ phasors)


def microphone_of(rng=None):
    """An ideal microphone, or with `rng` one of uneven gains; and each channel's gain."""
    microphone = response.Microphone.new()
    response.set_up(microphone, ORDER)
    if rng:
        microphone.trims[: ORDER + 1] = rng.uniform(0.5, 1.2, (ORDER + 1, 512))
        response.refresh(microphone)
    return microphone, microphone.gains[channel_orders(ORDER)]


def beam_on(bins, microphone):
    """A beam towards DOA that has heard one frame, with every bin at full weight."""
    weights = BinWeights.new()
    beam = Beam.new()
    weights.onset[:] = 1
    weights.steady[:] = 1
    weights.inverse_power[:] = 1 / (abs(bins) ** 2).sum(axis=0)
    beam.steering.direction[:] = DOA
    steer(microphone, beam.steering)
    listen(beam, spectra_of(bins), weights, microphone)
    return beam


def capsule_response(array, direction, frequencies_hz):
    """From first principles: delays and patterns on an open sphere, the scattering series on a rigid one."""
    cosine = array.directions @ direction
    kr = 2 * np.pi * frequencies_hz[:, None] * array.radius_m / 343
    if not array.rigid:
        return (array.omni_share + (1 - array.omni_share) * cosine) * np.exp(1j * kr * cosine)
    total = 0
    kr = np.maximum(kr, 1e-3)
    for n in range(16):
        (j, dj), (y, dy) = ((f(n, kr), f(n, kr, True)) for f in (special.spherical_jn, special.spherical_yn))
        total += (2 * n + 1) * 1j**n * (j - dj / (dj - 1j * dy) * (j - 1j * y)) * special.eval_legendre(n, cosine)
    return total
