"""From samples to spectra: conventions, rotation, resampling, the STFT and the input's health."""
