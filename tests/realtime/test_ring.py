import contextlib

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gtvv.realtime.ring import RingFiles, RingWriter
from gtvv.realtime.sources.base import BlockReader

RATE_HZ = 1000


@contextlib.contextmanager
def ring():
    with contextlib.closing(RingFiles()) as files:
        reader = BlockReader(files, RATE_HZ, 2)
        writer = RingWriter(files.memory, files.bell, RATE_HZ, 2)
        written = 0

        def write(count, **options):
            nonlocal written
            counter = np.arange(2 * written, 2 * (written + count), dtype=np.float32)
            writer.write(counter.data.cast("B"), **options)
            written += count

        with contextlib.closing(writer):
            yield write, reader


@given(st.lists(st.tuples(st.integers(1, 1500), st.integers(0, 30)), max_size=20))
def test_every_sample_is_delivered_in_order_or_counted_as_lost(steps):
    with ring() as (write, reader):
        position = 0
        total = 0
        for count, reads in [*steps, (1, 1000)]:
            write(count)
            total += count
            for _ in range(reads):
                if block := reader.read(0):
                    assert not block.overflowed
                    position += block.lost
                    assert total - position <= 400
                    assert block.samples.ravel().tolist() == [*range(2 * position, 2 * (position + len(block.samples)))]
                    position += len(block.samples)
        assert position == total


def test_a_device_overflow_is_a_break_of_unknown_length():
    with ring() as (write, reader):
        write(4, after_break=True)
        block = reader.read(0)
        assert (block.overflowed, block.lost) == (True, 0)


def test_a_reader_stalled_until_the_socket_is_full_resumes_with_fresh_audio():
    with ring() as (write, reader):
        for _ in range(20_000):
            write(1)
        reader.read(0)
        write(1)
        assert reader.read(0).samples[0, 0] >= 2 * (20_000 - 16)


def test_notices_from_anyone_else_are_ignored():
    with contextlib.closing(RingFiles()) as files:
        reader = BlockReader(files, RATE_HZ, 2)
        forged = files.bell._replace(token=files.bell.token ^ 1)
        with contextlib.closing(RingWriter(files.memory, forged, RATE_HZ, 2)) as stranger:
            stranger.write(memoryview(bytes(80)))
        files.notice_socket.sendto(b"noise", files.notice_socket.getsockname())
        assert reader.read(0.01) is None
