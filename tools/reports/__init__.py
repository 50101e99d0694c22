"""Frames for people: summaries, tables, CSV and plots."""
