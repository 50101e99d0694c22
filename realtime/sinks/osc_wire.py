"""OSC 1.0 packets with explicit type tags. Written here to keep python-osc's builders off the hot path."""

import functools
import struct
from collections.abc import Callable, Iterable, Iterator

MAX_PACKET_BYTES = 1472  # an Ethernet frame less the IP and UDP headers
_IMMEDIATE_BUNDLE = b"#bundle\0" + struct.pack(">Q", 1)


def _padded(text: str) -> bytes:
    data = text.encode()
    return data + bytes(4 - len(data) % 4)


@functools.lru_cache(maxsize=4096)
def _head(address: str, tags: str) -> bytes:
    return _padded(address) + _padded("," + tags)


def message(address: str, tags: str, *values: float | str) -> bytes:
    """A message whose arguments have the `tags` i, f and s."""
    if "s" not in tags:
        return _head(address, tags) + struct.pack(">" + tags, *values)
    parts = (_padded(str(v)) if tag == "s" else struct.pack(">" + tag, v) for tag, v in zip(tags, values, strict=True))
    return _head(address, tags) + b"".join(parts)


def packer(address: str, tags: str) -> Callable[..., bytes]:
    """A quicker `message` for one address with numbers alone."""
    head = _head(address, tags)
    return functools.partial(struct.Struct(f">{len(head)}s{tags}").pack, head)


def bundles(messages: Iterable[bytes], label: bytes | None = None) -> Iterator[bytes]:
    """As few bundles as hold `messages`. Each bundle after the first starts with the message `label`."""
    parts, size = [_IMMEDIATE_BUNDLE], len(_IMMEDIATE_BUNDLE)
    for data in messages:
        length = len(data)
        if size + 4 + length > MAX_PACKET_BYTES:
            yield b"".join(parts)
            parts = [_IMMEDIATE_BUNDLE, len(label).to_bytes(4), label] if label else [_IMMEDIATE_BUNDLE]
            size = sum(map(len, parts))
        parts += length.to_bytes(4), data
        size += 4 + length
    if len(parts) > 1:
        yield b"".join(parts)
