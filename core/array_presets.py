"""The released home of the array presets."""

from .microphone.presets import PRESETS

__all__ = ["PRESETS"]
