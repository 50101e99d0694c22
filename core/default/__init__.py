"""The default method: weighted cross-spectra and a joint pursuit over direction and delay."""
