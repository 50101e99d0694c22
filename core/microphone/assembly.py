"""Chooses the model of the microphone that an encoding calls for."""

import numpy as np

from ..input.encoding import Encoding
from . import response, spheres, tetrahedron
from .learning import Learner
from .presets import PRESETS
from .response import Microphone
from .tetrahedron import Tetrahedron


def set_up(microphone: Microphone, learner: Learner, model: Tetrahedron, order: int, encoding: Encoding) -> float:
    """Start from what is known beforehand. Returns the frequency up to which the model holds."""
    response.set_up(microphone, order)
    learner.levels[:] = 1
    array, rotation = encoding.array, np.eye(3) if encoding.rotation is None else encoding.rotation
    top_hz = max(spheres.modelled_top_hz(array), encoding.top_hz) if array else encoding.top_hz
    if array and not tetrahedron.suits(array):
        if array.radius_m:
            spheres.set_up(microphone, array, rotation)
    elif order == 1:
        tetrahedron.set_up(model, microphone, array or PRESETS["tetra"], rotation)
    response.refresh(microphone)
    return top_hz
