"""Compiling, records, transforms and geometry, with nothing of the method in them."""
