"""Logging of faults that repeat."""

import logging
import time
from collections.abc import Iterable

from gtvv.core.diagnostics.finding import Finding

log = logging.getLogger(__name__)

_QUIET_S = 5.0  # A fault that comes and goes faster than this is one fault.
_MAX_KINDS = 8
_KINDS_BY_CHANNEL = ("dead", "noisy")  # For these kinds, each set of channels that fails is logged.


class Fault:
    """Logs each kind of fault when it first happens, and their number once they are over."""

    def __init__(self, subject: str, most_kinds: int = _MAX_KINDS) -> None:
        self.subject = subject
        self._most_kinds = most_kinds
        self.total = 0
        self._count = 0
        self._logged: set[str] = set()
        self._last_s = 0.0

    def report(self, reason: str) -> None:
        """Count a fault."""
        self.total += 1
        self._count += 1
        self._last_s = time.monotonic()
        if reason not in self._logged and len(self._logged) < self._most_kinds:
            self._logged.add(reason)
            log.warning("%s: %s", self.subject, reason)

    def clear(self) -> None:
        """Note a success."""
        if self._count and time.monotonic() - self._last_s > _QUIET_S:
            log.info("%s: working again, after %d %s", self.subject, self._count, self._noun())
            self._count = 0
            self._logged.clear()

    def close(self) -> None:
        """Give the count of a fault that never ended."""
        if self._count > 1:
            log.warning("%s: %d %s in all", self.subject, self._count, self._noun())
        self._count = 0

    def _noun(self) -> str:
        return "failure" if self._count == 1 else "failures"


class WarnOnce:
    """Logs each kind of warning the first time that it stands."""

    def __init__(self, prefix: str = "") -> None:
        self._prefix = prefix
        self._logged: set[str] = set()

    def log(self, findings: Iterable[Finding]) -> None:
        """Take the findings that stand now."""
        for finding in findings:
            key = finding.advice if finding.kind in _KINDS_BY_CHANNEL else finding.kind
            if key not in self._logged:
                self._logged.add(key)
                log.warning("%s%s", self._prefix, finding.advice)
