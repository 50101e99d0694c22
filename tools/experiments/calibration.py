"""`python -m gtvv.tools.experiments.calibration [SPEECH_FOLDER...]` refits the confidence model."""

from ..lab.fitting import main

if __name__ == "__main__":
    main()
