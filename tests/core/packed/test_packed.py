"""What is written straight from the arrays is what the objects would give."""

from gtvv.core import Analyzer, Frame
from gtvv.core.packed.frame import source_count, source_ids, unpacked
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
        plain = unpacked(frame)
        assert type(plain) is Frame
        assert (line, elements) == (to_line(plain, {"name": "é"}), source_elements(plain))
        assert (ids, count) == (source_ids(plain), len(plain.sources))
    assert max(map(source_count, frames)) == 2
    assert frames[-1].walls
