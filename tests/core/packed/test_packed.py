"""What is written straight from the arrays is what the objects would give."""

import math

import numpy as np
import orjson
from hypothesis import given
from hypothesis import strategies as st

from gtvv.core import Analyzer, Frame
from gtvv.core.packed.frame import Arrival, PackedFrame, source_count, source_ids, unpacked
from gtvv.core.packed.osc import source_elements
from gtvv.realtime.frame_json import to_line
from support import RATE, plane_wave, room_scene


def test_a_scene_gives_the_same_bytes_either_way():
    frames, _ = Analyzer(3, RATE).feed(room_scene(1)[0] + 0.5 * plane_wave(3, -100, seconds=4, seed=5))
    for frame in frames:
        line, elements, ids, count = (
            to_line(frame, {"name": "é"}),
            source_elements(frame),
            source_ids(frame),
            source_count(frame),
        )
        assert "sources" not in vars(frame)
        plain = unpacked(frame)
        assert type(plain) is Frame
        assert (line, elements) == (to_line(plain, {"name": "é"}), source_elements(plain))
        assert (ids, count) == (source_ids(plain), len(plain.sources))
    assert max(map(source_count, frames)) == 2
    assert frames[-1].walls


@given(st.integers(1, 2**62), st.floats(-1e6, 1e6), st.integers(0, 4), st.booleans())
def test_any_published_number_is_written_as_orjson_writes_it(identity, value, digits, has_range):
    value = round(value, digits)
    row = (identity, value, -0.0, 1.0, 0, 1, 0, 0.0001, value if has_range else math.nan, value, 8)
    frame = PackedFrame(1, 0.08, np.array([row], Arrival.dtype).tobytes(), 1, ())
    assert to_line(frame) == orjson.dumps(unpacked(frame)) + b"\n"
