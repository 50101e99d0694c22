"""Takes the sound of a device's own loudspeakers out of the input, given what they play."""
