"""Refits the tables in `gtvv.core.fitted`."""
