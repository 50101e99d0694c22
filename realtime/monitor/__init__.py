"""The live web monitor: one page, and the frames that feed it."""
