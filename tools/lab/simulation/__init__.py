"""Simulated rooms with their ground truth, and the scoring of frames against it."""
