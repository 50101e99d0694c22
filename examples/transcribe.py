"""Prints what is said, a few seconds at a time. It needs `pip install torch transformers`.

    gtvv run --device NAME --speaker - | python examples/transcribe.py [MODEL]

MODEL is the name of a Whisper model on Hugging Face, or its folder.
"""

import sys

import numpy as np
import transformers

RATE_HZ = 16_000
STEP_SAMPLES = RATE_HZ // 4
SHORTEST_STEPS = 16
LONGEST_STEPS = 100  # Whisper takes 30 s at most.
PAUSE_SHARE = 0.1  # A step with this share of the loudest step's level is a pause.


def main() -> None:
    """Cut the feed at its pauses, and hand each piece to the recogniser."""
    transformers.logging.set_verbosity_error()
    model = sys.argv[1] if len(sys.argv) > 1 else "openai/whisper-base"
    recognise = transformers.pipeline("automatic-speech-recognition", model)
    steps: list[np.ndarray] = []
    while data := sys.stdin.buffer.read(2 * STEP_SAMPLES):
        steps.append(np.frombuffer(data, "<i2") / np.float32(32_768))
        is_pause = steps[-1].std() < PAUSE_SHARE * max(step.std() for step in steps)
        if len(steps) >= (SHORTEST_STEPS if is_pause else LONGEST_STEPS):
            print(recognise(np.concatenate(steps))["text"].strip(), flush=True)
            steps.clear()
    if steps:
        print(recognise(np.concatenate(steps))["text"].strip())


main()
