"""Our own parsers, on seeded mutations: each gives a result or an InputError, within a cap on time and memory."""

import contextlib
import io
import random
import resource
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from gtvv.core import InputError
from gtvv.core.descriptions.array_file import load_array
from gtvv.realtime.files.headers import read_header, read_streamed_wav
from gtvv.realtime.files.recorder_notes import read_notes
from gtvv.realtime.files.spatial_box import read_spatial_boxes
from gtvv.realtime.sinks.targets import parse_target

ROUNDS = 4000
CPU_CAP_S = 60
MEMORY_CAP_BYTES = 256 << 20
SPICE = [b"\0", b"\xff" * 4, b"\x7f\xff\xff\xff", b"\0\0\0\1", b"1e999", b"-", b"9" * 30, b"nan", "²٣".encode()]
SPICE += [bytes([character]) for character in b"\"'(){}[]<>/*#=&?:;,%\\\n "]
NOTES = b"Rec Mode=Ambisonics A;Mic Position=Endfire;zTRK1=FLU\r\n" + b"".join(
    b"<TRACK><INTERLEAVE_INDEX>%d</INTERLEAVE_INDEX><NAME>%c</NAME></TRACK>" % pair for pair in enumerate(b"LRWYZX", 1)
)


def chunk(name, body):
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


def box(*names, body):
    for name in names[::-1]:
        body = struct.pack(">I", 8 + len(body)) + name + body
    return body


WAVE = b"WAVE" + chunk(b"ds64", struct.pack("<QQQI", 0, 48, 4, 0))
WAVE += chunk(b"fmt ", struct.pack("<HHIIHH", 1, 6, 48_000, 576_000, 12, 16)) + chunk(b"iXML", NOTES)
WAVE += chunk(b"data", bytes(48))
MATRIX = b"IEM.AT/AMBIX/XML" + struct.pack(">II16f", 4, 4, *range(16))
CAF = b"caff\0\1\0\0desc" + struct.pack(">qd4s5I", 32, 48_000, b"lpcm", 1, 16, 1, 4, 32)
CAF += b"uuid" + struct.pack(">q", len(MATRIX)) + MATRIX
OPUS = b"OggS" + bytes(22) + b"\1\x1bOpusHead\1\6" + bytes(8) + b"\1" + bytes(40)
SA3D = struct.pack(">BBIBBI4I", 0, 0, 1, 0, 0, 4, 0, 2, 3, 1)
MP4 = box(b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"SA3D", body=SA3D)
MICS = b",".join(b"{ mu = (%b, 0); direction = (0, 0, 1); }" % xy for xy in (b".03, 0", b"-.02, .03", b"-.02, -.03"))
ODAS = b"# board\nmapping: { map: (1, 2, 3); }\ngeneral: { /* all */ mics = (" + MICS + b"); };"
TARGETS = [b"adm://host:4001?sources=2&reflections=3&rate=20", b"iem://[::1]:9001?channel=2&first=3", b"9000"]


def from_file(data):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "a.cfg")).write_bytes(data)
        return load_array(path)


PARSERS = {
    "headers": (lambda data: read_header(io.BytesIO(data)), [chunk(b"RIFF", WAVE), chunk(b"BW64", WAVE), CAF, OPUS]),
    "streams": (lambda data: read_streamed_wav(io.BytesIO(data).read), [chunk(b"RIFF", WAVE)]),
    "boxes": (lambda data: read_spatial_boxes(io.BytesIO(data)), [MP4]),
    "notes": (lambda data: read_notes(data.decode("latin-1"), 6), [NOTES, NOTES[60:]]),
    "odas": (from_file, [ODAS]),
    "targets": (lambda data: parse_target(data.decode(errors="replace")), TARGETS),
}


def mutated(data, rng):
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(data) + 1)
        span = rng.randint(0, 8)
        repeated = data[at : at + span] * rng.choice([2, 50, 20_000] if rng.random() < 0.05 else [2])
        new = rng.choice([rng.choice(SPICE), rng.randbytes(span), repeated, b""])
        data = data[:at] + new + data[at + rng.choice([0, span, len(new)]) :]
    return data


def fuzz(name):
    parse, samples = PARSERS[name]
    assert all(map(parse, samples))
    in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (in_use + MEMORY_CAP_BYTES,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (CPU_CAP_S,) * 2)
    rng = random.Random(name)
    for _ in range(ROUNDS):
        data = mutated(rng.choice(samples), rng)
        try:
            with contextlib.suppress(InputError):
                parse(data)
        except BaseException as error:
            error.add_note(repr(data[:1000]))
            raise


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
@pytest.mark.parametrize("name", PARSERS)
def test_any_bytes(name):
    done = subprocess.run([sys.executable, __file__, name], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    fuzz(sys.argv[1])
