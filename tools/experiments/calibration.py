"""`python -m gtvv.tools.experiments.calibration [SPEECH_FOLDER...]` refits the tables in `gtvv.core.fitted`."""

from ..lab.fitting.command import main

if __name__ == "__main__":
    main()
