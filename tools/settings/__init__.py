"""From flags and users' files to an analyser."""
