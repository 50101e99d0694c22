"""Keeps the released name of the refit command. The experiments are in `gtvv.tools.lab`."""
