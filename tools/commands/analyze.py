"""gtvv analyze"""

import logging

from gtvv.core import InputError
from gtvv.realtime.wav_file import STANDARD_OUTPUT

from ..files import FileSettings, summarize_takes
from ..reports.jobs import WorkerKilled
from ..reports.outlets import has_file_outputs
from ..reports.summary_text import print_summary
from ..settings.record import ANALYSIS, CONFIG, EXCERPT, INPUT, REPORT, STEMS
from ..signals import interrupting_on_signals
from ..streams import outlasting_the_reader

log = logging.getLogger(__name__)

SETTINGS = FileSettings
OPTIONS = {
    "input": ("paths", *INPUT, *EXCERPT),
    "analysis": ANALYSIS,
    "report": ("json", *REPORT, *STEMS),
    "settings": CONFIG,
}
_MONO_FILES_FOR_A_HINT = 3


def execute(settings: FileSettings) -> int:
    """Report on each file in turn. One that cannot be used is named, the rest go on, and the exit code is 2."""
    is_output_taken = settings.json or STANDARD_OUTPUT in (settings.stems, settings.csv, settings.summary)
    exit_code = 0
    mono_files = 0
    outcomes = summarize_takes(settings)
    with interrupting_on_signals():
        try:
            for outcome in outcomes:
                if isinstance(outcome, InputError | WorkerKilled):
                    log.error("%s", outcome)
                    exit_code = max(exit_code, 2 if isinstance(outcome, InputError) else 1)
                    mono_files += "has 1 channel" in str(outcome)
                elif outcome and not is_output_taken:
                    with outlasting_the_reader(has_file_outputs(settings)):
                        print_summary(outcome)
        except BaseException as error:
            # The reports that are open must learn why they end, so that Ctrl-C leaves them as it should.
            outcomes.throw(error)
            raise
    if mono_files >= _MONO_FILES_FOR_A_HINT:
        log.info("if the files are the tracks of one take, add --join")
    return exit_code
