"""The spectra of a list of atoms."""

import numpy as np

from ..constants import BINS
from ..microphone.response import Microphone, apply_gain, from_field
from ..numerics.harmonics import fill_harmonics
from ..numerics.jit import kernel
from ..numerics.records import Spectra, Spectrum
from ..numerics.spectra import fill_phasor, mix_twice
from .atoms import Atom, CompactAtom, CompactEchoes, Echoes
from .workspace import Workspace

OMEGA = (np.arange(BINS) * np.pi / BINS).astype(np.float32)  # Each bin's frequency, in radians a sample.


@kernel
def mix_atoms(count: int, microphone: Microphone, workspace: Workspace, out: Spectra) -> None:
    """out = T times the sum over the first `count` atoms of the workspace's harmonics times its phasor."""
    harmonics = workspace.harmonics
    field = workspace.field[:] if microphone.term_count else out[:]
    for c in range(0, microphone.rows, 2):  # With an odd count, the last pair spills into a spare row.
        columns = microphone.harmonic_of[c], microphone.harmonic_of[c + 1]
        mix_twice(workspace.phasors, count, harmonics, columns, field[c], field[c + 1])
        if not microphone.term_count:
            apply_gain(microphone, c, out[c])
            apply_gain(microphone, c + 1, out[c + 1])
    if microphone.term_count:
        from_field(microphone, field, out)


@kernel
def fill_pulse(atom: Atom | CompactAtom, delay_samples: float, pivot_omega: float, out: Spectrum) -> None:
    """Fill `out` with the atom's spectrum at that delay, without its direction."""
    fill_phasor(atom.gain, atom.phase_rad, delay_samples, out)
    at_zero = np.float32(1 - atom.tilt * pivot_omega)
    tilt = np.float32(atom.tilt)
    for f in range(BINS):
        colour = at_zero + tilt * OMEGA[f]
        out.re[f] = colour * out.re[f]
        out.im[f] = colour * out.im[f]


@kernel
def prepare_waves(echoes: Echoes | CompactEchoes, microphone: Microphone, workspace: Workspace) -> int:
    """Fill the workspace's harmonics and phasors for each atom, and then for the close echo. Return their count."""
    for k in range(echoes.count):
        atom = echoes.atoms[k]
        fill_harmonics(microphone.field_order, atom.direction, workspace.harmonics[k])
        fill_pulse(atom, atom.delay_samples, echoes.pivot_omega, workspace.phasors[k])
    if echoes.close.is_found:
        fill_harmonics(microphone.field_order, echoes.close.direction, workspace.harmonics[echoes.count])
        fill_phasor(echoes.close.gain, 0.0, echoes.close.delay_samples, workspace.phasors[echoes.count])
    return echoes.count + echoes.close.is_found


@kernel
def synthesise(echoes: Echoes | CompactEchoes, microphone: Microphone, workspace: Workspace, model: Spectra) -> None:
    """M = T times the sum over the atoms of y times the pulse, as (channels, BINS)."""
    mix_atoms(prepare_waves(echoes, microphone, workspace), microphone, workspace, model)
