"""Frames as arrays, and as JSON and OSC without any objects in between."""
