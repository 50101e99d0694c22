"""The Python names that the manual of release 0.3 shows. Later releases may only add at the end, with defaults."""

import importlib
import inspect
import subprocess
import sys
from importlib.metadata import entry_points

import pytest

from gtvv.core import Analyzer, InputError, __version__
from gtvv.tools import analyze_file
from support import RATE, off_by_deg

# After the star come arguments that were offered by keyword alone. A question mark means that it has a default.
SIGNATURES = {
    "core:Analyzer": "order? sample_rate_hz? method? * max_sources? mic_height_m? ignore? stems? look_ahead? "
    "format? array? inputs? mount? rotate? seat? reference?",
    "core:Analyzer.separate": "self block",
    "core:Analyzer.process": "self block",
    "core:Analyzer.skip": "self samples",
    "core:Frame": "frame time_s sources walls?",
    "core:Source": "id azimuth_deg elevation_deg confidence uncertainty_deg distance_m reflections level_db? channel? "
    "active? steady? name?",
    "core:Reflection": "id azimuth_deg elevation_deg delay_ms gain confidence wall?",
    "core:Wall": "id normal azimuth_deg elevation_deg distance_m confidence",
    "tools:analyze_file": "path",
}


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments(name):
    module, path = name.split(":")
    target = importlib.import_module(f"gtvv.{module}")
    for part in path.split("."):
        target = getattr(target, part)
    offered = inspect.signature(target).parameters
    positional, _, keywords = (part.split() for part in SIGNATURES[name].partition("*"))
    by_position = [p.name for p in offered.values() if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert by_position[: len(positional)] == [word.rstrip("?") for word in positional]
    assert {word.rstrip("?") for word in keywords} <= set(offered)
    required = [p.name for p in offered.values() if p.default is p.empty and p.kind is not p.VAR_KEYWORD]
    assert set(required) <= {word for word in positional if not word.endswith("?")}  # a new default breaks no caller


def test_the_analyzer_offers_what_the_manual_shows_and_no_more():
    analyzer = Analyzer(1, RATE)
    public = {name for name in dir(analyzer) if not name.startswith("_")}
    assert public == {"process", "separate", "skip", "warnings", "removed_db", "stems_delay_samples"}
    assert (analyzer.warnings, analyzer.removed_db, analyzer.stems_delay_samples) == ({}, None, None)
    assert __version__.count(".") == 2
    assert issubclass(InputError, ValueError)


def test_analyze_file_takes_an_excerpt_and_the_analyzers_keywords(wav):
    keywords = {"order": 1, "method": "default", "max_sources": 2, "mic_height_m": 1.2, "ignore": [(-90, 0, 10)]}
    keywords |= {"stems": True, "look_ahead": True, "format": "ambix", "inputs": [1, 2, 3, 4], "mount": "upright"}
    keywords |= {"rotate": (10, 0, 0), "seat": [("Host", 70, 20)], "reference": None, "array": None}
    frames = list(analyze_file([wav], track=1, start_s=0.5, duration_s=1, **keywords))
    assert (frames[0].time_s, frames[-1].time_s) == pytest.approx((0.57, 1.5), abs=0.02)
    assert off_by_deg(frames[-1].sources[0], 70) < 2


def test_entry_points():
    assert entry_points(group="console_scripts")["gtvv"].value == "gtvv.tools.cli:main"
    assert subprocess.check_output([sys.executable, "-m", "gtvv.tools", "--version"]).startswith(b"gtvv ")
