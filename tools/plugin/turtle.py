"""The plug-ins' descriptions, from which a host learns all about them without loading any code."""

from gtvv.realtime.plugin import layout
from gtvv.realtime.plugin.layout import Control

DESCRIPTION = "gtvv.ttl"
_PREFIXES = {
    "atom": "http://lv2plug.in/ns/ext/atom#",
    "doap": "http://usefulinc.com/ns/doap#",
    "lv2": "http://lv2plug.in/ns/lv2core#",
    "pg": "http://lv2plug.in/ns/ext/port-groups#",
    "pprops": "http://lv2plug.in/ns/ext/port-props#",
    "rdf": "http://www.w3.org/1999/02/22-rdf-syntax-ns#",
    "rdfs": "http://www.w3.org/2000/01/rdf-schema#",
    "time": "http://lv2plug.in/ns/ext/time#",
    "units": "http://lv2plug.in/ns/extensions/units#",
    "urid": "http://lv2plug.in/ns/ext/urid#",
}
_HEAD = "".join(f"@prefix {prefix}: <{uri}> .\n" for prefix, uri in _PREFIXES.items())
_MAX_GROUPED_ORDER = 3  # LV2 names the Ambisonic channels up to ACN 15.


def _port(kinds: str, symbol: str, name: str, *more: str) -> list[str]:
    return [f"a {kinds}", f'lv2:symbol "{symbol}"', f'lv2:name "{name}"', *more]


def _control(direction: str, control: Control, *more: str) -> list[str]:
    kind = "lv2:portProperty lv2:toggled" if control.maximum == 1 else "lv2:portProperty lv2:integer"
    limits = f"lv2:minimum {control.minimum}", f"lv2:maximum {control.maximum}", f"lv2:default {control.default}"
    if control.is_continuous:
        kind = "units:unit units:coef"
    manner = "units:unit units:degree" if control.minimum < 0 else kind
    return _port(f"lv2:{direction}Port, lv2:ControlPort", control.symbol, control.name, *limits, manner, *more)


def _group_uri(order: int) -> str:
    return f"<{layout.URI_STEM}{order}#ambisonics>"


def _input(order: int, acn: int) -> list[str]:
    grouping = [f"pg:group {_group_uri(order)}"]
    if order <= _MAX_GROUPED_ORDER:
        grouping.append(f"lv2:designation pg:ACN{acn}")
    return _port("lv2:InputPort, lv2:AudioPort", f"acn_{acn}", f"ACN {acn}", *grouping)


def _group(order: int) -> str:
    kind = f"pg:AmbisonicBH{order}P{order}Group" if order <= _MAX_GROUPED_ORDER else "pg:AmbisonicGroup"
    return f'\n{_group_uri(order)} a {kind}, pg:InputGroup ; lv2:symbol "ambisonics" ; rdfs:label "AmbiX" .\n'


def _ports(order: int) -> list[list[str]]:
    events = "atom:bufferType atom:Sequence", "atom:supports time:Position", "lv2:portProperty lv2:connectionOptional"
    latency = "lv2:designation lv2:latency", "lv2:portProperty lv2:reportsLatency", "units:unit units:frame"
    points = (
        f'lv2:scalePoint [ rdfs:label "{words}" ; rdf:value {status} ]' for status, words in layout.STATUS_WORDS.items()
    )
    fixed = {
        "transport": _port("lv2:InputPort, atom:AtomPort", "transport", "Transport", *events),
        "freewheel": _control("Input", layout.FREEWHEEL, "lv2:designation lv2:freeWheeling"),
        "latency": _control("Output", Control("latency", "Latency", 0, 48_000), *latency),
        "status": _control("Output", layout.STATUS, "lv2:portProperty lv2:enumeration", *points),
    }
    set_by_hand = "lv2:portProperty pprops:notAutomatic, lv2:connectionOptional"
    stems = range(1, layout.stem_count(order) + 1)
    return [
        *(fixed[name] for name in layout.FIXED_PORTS),
        *(_input(order, acn) for acn in range((order + 1) ** 2)),
        *(_port("lv2:OutputPort, lv2:AudioPort", f"stem_{number}", f"Stem {number}") for number in stems),
        *(_control("Output", meter) for meter in layout.for_each_stem(layout.METERS, order)),
        *(_control("Input", setting, set_by_hand) for setting in layout.settings_of(order)),
    ]


def _plugin(order: int) -> str:
    ports = (" ;\n        ".join([*facts, f"lv2:index {index}"]) for index, facts in enumerate(_ports(order)))
    facts = (
        "a lv2:Plugin, lv2:SpatialPlugin, doap:Project",
        f'doap:name "gtvv, order {order}"',
        'rdfs:comment "AmbiX in, and each person out on a channel of their own."',
        "doap:license <https://spdx.org/licenses/MIT>",
        "lv2:minorVersion 6 ; lv2:microVersion 0",
        "lv2:optionalFeature urid:map",
        f"pg:mainInput {_group_uri(order)}",
        "lv2:port " + ", ".join(f"[\n        {port}\n    ]" for port in ports),
    )
    return _group(order) + f"\n<{layout.URI_STEM}{order}>\n    " + " ;\n    ".join(facts) + " .\n"


def turtle_files(binary: str) -> dict[str, str]:
    """Return the text of each description, by its name in the bundle."""
    facts = f"a lv2:Plugin ; lv2:binary <{binary}> ; rdfs:seeAlso <{DESCRIPTION}> .\n"
    manifest = "".join(f"<{layout.URI_STEM}{order}> {facts}" for order in layout.ORDERS)
    return {"manifest.ttl": f"{_HEAD}\n{manifest}", DESCRIPTION: _HEAD + "".join(map(_plugin, layout.ORDERS))}
