"""Everything that can look wrong with the input. `input_check.py` is its face, and docs/warnings.md its map."""
