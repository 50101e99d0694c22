"""Compiles the hop, and checks in its aarch64 assembly that the loops over bins use vector instructions."""

import re

from gtvv.core.numerics.jit import DISPATCHERS, KERNEL_NAMES
from gtvv.core.pipeline.hop import STAGES
from gtvv.core.pipeline.warmup import warm_up

HOT = (
    "find_residual",
    "_add_twice",
    "beamform",
    "beamform_with_power",
    "smooth",
    "smooth_part",
    "take_votes",
    "count_votes",
    "_beamform_pair",
    "read_at",
    "_propose",
)

warm_up("default")
assert set(HOT) <= {name.rpartition(".")[2] for name in KERNEL_NAMES}, "a kernel has been renamed"
stages = (code for stage in STAGES for code in DISPATCHERS[stage.__wrapped__].inspect_asm().values())
functions = [code for stage in stages for code in re.split(r"(?m)^_ZN4gtvv", stage)[1:]]
seen = 0
for name in HOT:
    symbol = f"{len(name)}{name}"  # The length tells it from a longer name that starts in the same way.
    for code in (code for code in functions if symbol in code.partition("\n")[0]):
        vector, scalar = (
            len(re.findall(rf"\sf(?:n?m[a-z]+|add|sub)\s+{kind}", code)) for kind in (r"v\d+\.4s", r"s\d")
        )
        print(f"{name}: {vector} sums and products of four floats, {scalar} of one")
        assert vector
        seen += 1
assert seen >= len(HOT) // 2  # the rest may be inlined
