"""The kernels that a wheel brings, compiled for a whole family of processors.

numba loads machine code only for the processor that it is set to, and that setting holds for the whole process. So
only gtvv's own programs set it. A program that imports gtvv keeps its own, and compiles as from a source install.
"""

import os
import platform
import sys
from pathlib import Path
from typing import NamedTuple

FOLDER = Path(__file__).with_name("compiled")


class Family(NamedTuple):
    """Processors that can all run the same code."""

    name: str  # LLVM knows them by this.
    features: tuple[str, ...]

    @property
    def environment(self) -> dict[str, str]:
        """The variables that make numba compile for the family, and load what was."""
        return {"NUMBA_CPU_NAME": self.name, "NUMBA_CPU_FEATURES": ",".join(f"+{name}" for name in self.features)}


_X86_64 = Family(
    "x86-64-v3",
    ("avx", "avx2", "bmi", "bmi2", "cx16", "f16c", "fma", "lzcnt", "movbe", "popcnt", "sahf", "sse4.2", "xsave"),
)
_ARM_64 = Family("generic", ("neon",))
#: This machine's family, or None if no wheel is built for its kind.
FAMILY = {"x86_64": _X86_64, "amd64": _X86_64, "aarch64": _ARM_64, "arm64": _ARM_64}.get(platform.machine().lower())


def fits_this_processor(family: Family) -> bool:
    """Return whether this processor has all that the family's code may use."""
    if family is _ARM_64:
        return True  # Every 64-bit ARM has NEON, and LLVM cannot list the features on each system.
    from llvmlite import binding

    features = binding.get_host_cpu_features()
    return all(features.get(name) for name in family.features)


def use_shipped_kernels() -> None:
    """Set numba to the wheel's family, if there is a wheel that fits, and nobody has set numba or loaded it yet."""
    if not (FAMILY and FOLDER.is_dir()) or "numba" in sys.modules or os.environ.keys() & FAMILY.environment.keys():
        return
    if fits_this_processor(FAMILY):
        os.environ.update(FAMILY.environment)
