"""Frames as arrays, and as OSC without any objects in between."""
