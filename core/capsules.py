"""The released home of `CapsuleArray`."""

from .microphone.capsules import CapsuleArray

__all__ = ["CapsuleArray"]
