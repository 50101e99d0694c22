"""The Python names and arguments of releases 0.1 and 0.2. Later releases may only add at the end, with defaults."""

import importlib
import inspect
import subprocess
import sys
from importlib.metadata import entry_points

import numpy as np
import pytest

from gtvv.core import Analyzer, InputError
from gtvv.core.array_presets import PRESETS
from gtvv.core.capsules import CapsuleArray
from gtvv.core.encoding import Encoding, from_convention
from support import RATE, off_by_deg, plane_wave

# After the star come arguments that were offered by keyword alone. A question mark means that it has a default.
SIGNATURES = {
    "core:Analyzer": "order? sample_rate_hz? method? * max_sources? mic_height_m? encoding? ignore? stems? look_ahead? "
    "format? array? inputs? mount? rotate?",
    "core:Analyzer.separate": "self block",
    "core:Analyzer.process": "self block",
    "core:Analyzer.skip": "self samples",
    "core:Analyzer.echogram": "self source_id?",
    "core:Analyzer.levels_dbfs": "self",
    "core:Frame": "frame time_s sources walls?",
    "core:Source": "id azimuth_deg elevation_deg confidence uncertainty_deg distance_m reflections level_db? channel?",
    "core:Reflection": "id azimuth_deg elevation_deg delay_ms gain confidence",
    "core:Wall": "id normal azimuth_deg elevation_deg distance_m confidence",
    "core.encoding:Encoding": "matrix radial_filters? top_hz? kind?",
    "core.encoding:Encoding.picking": "self columns",
    "core.encoding:from_convention": "convention order",
    "core.encoding:ambix_to_n3d": "order",
    "core.encoding:fuma_to_ambix": "order",
    "core.encoding:channel_orders": "order",
    "core.encoding:highest_order": "channels",
    "core.capsules:CapsuleArray": "name angles_deg radius_m rigid? omni_share? design_order?",
    "core.capsules:CapsuleArray.encoding": "self order",
    "core.capsules:CapsuleArray.highest_order": "self",
    "core.capsules:CapsuleArray.mode_strengths": "self order frequencies_hz",
    "tools:analyze_file": "path * order? track? start_s? duration_s?",
    "tools.cli:main": "argv?",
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


def test_attributes():
    analyzer = Analyzer(1, RATE)
    assert (analyzer.order, analyzer.sample_rate_hz, analyzer.method) == (1, RATE, "default")
    assert (analyzer.input_channels, analyzer.pursuit_interval, analyzer.warnings) == (4, 1, {})
    assert (analyzer.echogram().shape, list(analyzer.levels_dbfs())) == ((512,), [1, 2, 3, 4])
    assert analyzer.stems_delay_samples is None
    assert importlib.import_module("gtvv.core").__version__.count(".") == 2
    assert issubclass(InputError, ValueError)
    assert {"tetra", "ambeo", "h3vr", "zm1", "em32", "em64"} <= set(PRESETS)
    assert importlib.import_module("gtvv.core.encoding").MAX_FUMA_ORDER == 3


def test_encodings_of_each_kind():
    ambix = plane_wave(1)
    cardioids = ambix[:, :1] + ambix[:, [3, 1, 2]] @ PRESETS["tetra"].directions.T
    for samples, encoding in (
        (ambix[:, ::-1], from_convention("ambix", 1).picking([3, 2, 1, 0])),
        (ambix, Encoding(np.diag([1, 3**0.5, 3**0.5, 3**0.5]), np.ones((2, 512), complex), 6000, "matrix")),
        (cardioids, CapsuleArray("mine", PRESETS["tetra"].angles_deg, 0.0, False, 0.5).encoding(1)),
    ):
        assert off_by_deg(Analyzer(1, RATE, encoding=encoding).process(samples)[-1].sources[0]) < 2


def test_entry_points():
    assert entry_points(group="console_scripts")["gtvv"].value == "gtvv.tools.cli:main"
    assert subprocess.check_output([sys.executable, "-m", "gtvv.tools", "--version"]).startswith(b"gtvv ")
