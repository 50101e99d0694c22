"""OSC 1.0 packets with explicit type tags. Written here to keep python-osc's builders off the hot path."""

import functools
import struct
from collections.abc import Callable, Iterable, Iterator

MAX_PACKET_BYTES = 1472  # This is an Ethernet frame less the IP and UDP headers.
_IMMEDIATE_BUNDLE = b"#bundle\0" + struct.pack(">Q", 1)
_SIZE = struct.Struct(">I")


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


def element(data: bytes) -> bytes:
    """A message as it stands in a bundle."""
    return len(data).to_bytes(4) + data


def element_packer(address: str, tags: str) -> Callable[..., bytes]:
    """A quick way to make the elements of one message whose `tags` are i and f, from its arguments."""
    head = _head(address, tags)
    opening = _SIZE.pack(len(head) + 4 * len(tags)) + head
    return functools.partial(struct.Struct(f">{len(opening)}s{tags}").pack, opening)


def split_bundles(elements: bytes, label: bytes = b"") -> Iterator[bytes]:
    """As few bundles as hold a run of elements. Each after the first starts with the element `label`."""
    opening = _IMMEDIATE_BUNDLE
    while len(elements) > (room := MAX_PACKET_BYTES - len(opening)):
        cut = 0
        while (end := cut + 4 + _SIZE.unpack_from(elements, cut)[0]) <= room or not cut:
            cut = end
        yield opening + elements[:cut]
        opening = _IMMEDIATE_BUNDLE + label
        elements = elements[cut:]
    if elements:
        yield opening + elements


def bundles(messages: Iterable[bytes]) -> Iterator[bytes]:
    """As few bundles as hold `messages`."""
    return split_bundles(b"".join(map(element, messages)))
