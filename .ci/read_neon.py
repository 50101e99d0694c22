"""Compiles the hop, and checks in its aarch64 assembly that the loops over bins use vector instructions."""

import re

from gtvv.core.numerics.jit import DISPATCHERS
from gtvv.core.pipeline.hop import STAGES
from gtvv.core.pipeline.warmup import warm_up

HOT = (
    "find_residual",
    "_add_twice",
    "beamform",
    "smooth",
    "take_votes",
    "count_votes",
    "_beamform_pair",
    "read_at",
    "_propose",
)

warm_up("default")
stages = (code for stage in STAGES for code in DISPATCHERS[stage.__wrapped__].inspect_asm().values())
functions = [code for stage in stages for code in re.split(r"(?m)^_ZN4gtvv", stage)[1:]]
seen = 0
for name in HOT:
    for code in (code for code in functions if re.search(rf"\d{name}", code.partition("\n")[0])):
        vector, scalar = (
            len(re.findall(rf"\sf(?:n?m[a-z]+|add|sub)\s+{kind}", code)) for kind in (r"v\d+\.4s", r"s\d")
        )
        print(f"{name}: {vector} sums and products of four floats, {scalar} of one")
        assert vector
        seen += 1
assert seen >= len(HOT) // 2  # the rest may be inlined
