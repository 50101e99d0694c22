"""Arrays that give no Ambisonics, on sound made from first principles."""

import numpy as np
import pytest

from gtvv.core import Analyzer, InputError
from gtvv.core.microphone.capsules import CapsuleArray
from gtvv.core.microphone.open_array import Capsule, OpenArray
from gtvv.core.microphone.presets import PRESETS, presets_for_device
from gtvv.core.microphone.rotation import MOUNTS, orientation_matrix, rotated
from gtvv.core.numerics.directions import from_azimuth_elevation, spiral_grid, to_azimuth_elevation
from gtvv.tools.lab.analysis import LabAnalyzer
from gtvv.tools.lab.simulation import lifelike, rigs, scenes, signals
from gtvv.tools.lab.simulation.room import Room
from support import RATE, heard_by, off_by_deg

BOARDS = [name for name, array in PRESETS.items() if isinstance(array, OpenArray) and array.shape.dimensions == 2]
RING = PRESETS["respeaker-6"]


def omnis(*places_mm):
    return OpenArray("mine", tuple(Capsule(tuple(np.divide(place, 1000))) for place in places_mm))


def frames_of(array, scene, mount="upright", **options):
    encoding = rotated(array.encoding(order := array.highest_order()), orientation_matrix(*MOUNTS[mount]))
    return LabAnalyzer(order, RATE, encoding=encoding, **options).process(scene)


@pytest.mark.parametrize("name", BOARDS)
def test_each_board_finds_a_talker_and_folds_an_echo_from_below(name):
    (source,) = frames_of(PRESETS[name], heard_by(PRESETS[name], 60, 30, echoes=[(-75, -40, 6, 0.5)]))[-1].sources
    assert off_by_deg(source, 60, 30) < 3
    assert off_by_deg(source.reflections[0], -75, 40) < 6
    assert source.reflections[0].delay_ms == pytest.approx(6, abs=0.05)


def test_capsules_in_three_dimensions_tell_above_from_below():
    places = [(30, 0, 0), (-20, 35, 5), (-25, -30, -10), (0, 5, 45), (10, -10, -35)]
    facings = spiral_grid(5)
    cardioids = tuple(Capsule(tuple(np.divide(p, 1000)), 0.5, tuple(f)) for p, f in zip(places, facings, strict=True))
    for array in (omnis(*places), OpenArray("mine", cardioids)):
        (source,) = frames_of(array, heard_by(array, 60, -20, echoes=[(-75, 40, 6, 0.5)]))[-1].sources
        assert off_by_deg(source, 60, -20) < 2
        assert off_by_deg(source.reflections[0], -75, 40) < 6


def test_three_capsules_are_enough():
    array = omnis((30, 0, 0), (-15, 26, 0), (-15, -26, 0))
    assert off_by_deg(frames_of(array, heard_by(array, 60, 40))[-1].sources[0], 60, 40) < 4


@pytest.mark.parametrize(("mount", "expected_deg"), [("inverted", (-60, -30)), ("endfire", (56.3, -25.7))])
def test_the_mounting_turns_the_reported_side(mount, expected_deg):
    (source,) = frames_of(RING, heard_by(RING, 60, 30), mount)[-1].sources
    assert off_by_deg(source, *expected_deg) < 2


def test_uncertainty_grows_towards_the_plane():
    room = Room((6, 5, 3), 0.4, (2.6, 2.2, 1.1))
    rng = np.random.default_rng(1)
    found = []
    rig = rigs.build(rigs.KINDS["ReSpeaker 6-mic"], rng)
    furnished = lifelike.lived_in(room, rng)
    for elevation_deg in (50, 5):
        take = scenes.record(
            furnished, scenes.circling(room, 40, elevation_deg, 1.5), signals.synthetic_talker(4, rng), rig, rng
        )
        found.append(frames_of(RING, rig.deliver(take.capsules, 30, rng))[-1].sources[0].uncertainty_deg)
    assert found[1] > 2 * found[0]


def test_a_level_board_gives_the_range_and_upright_walls_and_a_tilted_one_neither(rng):
    room = Room((5.3, 4.1, 2.9), 0.3, (2.0, 1.5, 0.9))
    rig = rigs.build(rigs.KINDS["ReSpeaker 6-mic"], rng)
    take = scenes.record(
        lifelike.lived_in(room, rng), scenes.circling(room, 40, 20, 1.6), signals.synthetic_talker(8, rng), rig, rng
    )
    scene = rig.deliver(take.capsules, 30, rng)
    level = frames_of(RING, scene, mic_height_m=0.9)[-1]
    tilted = frames_of(RING, scene, "endfire")[-1]
    assert level.sources[0].distance_m == pytest.approx(1.6, rel=0.15)
    assert len(level.walls) >= 2
    for wall in level.walls:
        normals, distances_m = room.walls()
        assert wall.elevation_deg == 0
        assert wall.distance_m == pytest.approx(distances_m[(normals @ wall.normal).argmax()], abs=0.25)
    assert (tilted.sources[0].distance_m, tilted.walls) == (None, ())


def test_two_talkers_keep_their_ids_and_a_grating_lobe_is_none():
    scene = heard_by(RING, 60, 20, seconds=5) + heard_by(RING, -100, 30, seconds=5, seed=2)
    frames = frames_of(RING, scene)[100:]
    assert {source.id for frame in frames for source in frame.sources} == {1, 2}
    for place in ((60, 20), (-100, 30)):
        assert min(off_by_deg(source, *place) for source in frames[-1].sources) < 5


@pytest.mark.parametrize("name", ["respeaker-usb", "matrix-voice", "uma16", "tau"])
def test_diffuse_sound_and_hiss_are_no_source(rng, name):
    array = PRESETS[name]
    hz = np.fft.rfftfreq(1024, 1 / RATE)
    waves = array.plane_waves(spiral_grid(150), hz)
    draws = rng.standard_normal((80, 150, 513)) + 1j * rng.standard_normal((80, 150, 513))
    diffuse = np.fft.irfft(np.einsum("qdf,bdf->bfq", waves, draws), axis=1).reshape(-1, len(waves))
    bursts = np.where(np.arange(len(diffuse)) % 9000 < 2000, 30, 1)[:, None]
    for scene in (diffuse, diffuse * bursts, rng.standard_normal(diffuse.shape)):
        assert not any(frame.sources for frame in frames_of(array, scene))


@pytest.mark.parametrize(
    ("array", "reason"),
    [
        (omnis((0, 0, 0)), "fewer than 2"),
        (omnis((30, 0, 0), (0, 30, 0), (-30, 0, 0), (0, 30, 0)), "capsules 2 and 4 .* one point"),
        (omnis((0.03, 0, 0), (0, 0.03, 0), (-0.03, 0, 0)), "metres"),
        (omnis((600, 0, 0), (0, 400, 0), (-600, 0, 0)), "over a metre"),
    ],
)
def test_useless_geometries_are_refused(array, reason):
    with pytest.raises(InputError, match=reason):
        array.encoding(array.highest_order())


def test_a_line_along_x_reports_its_left_and_one_on_end_its_front():
    for axis, expected_deg in ((0, (64.3, 0)), (2, (0, 30))):
        line = omnis(*np.outer([-60, -10, 20, 60], np.eye(3)[axis]))
        assert off_by_deg(frames_of(line, heard_by(line, -60, 30))[-1].sources[0], *expected_deg) < 2


@pytest.mark.parametrize(
    "places_mm",
    [
        [(x, y, z) for x in (-200, 200) for y in (-200, 200) for z in (-200, 200)],
        500 * from_azimuth_elevation(np.arange(8) * 45, 0),
        np.outer(np.linspace(-500, 500, 8), [0, 1, 0]),
        [(0, -40, 0), (0, -13, 0), (0, 13, 0), (0, 40, 0)],
    ],
)
def test_large_arrays_and_lines_part_two_talkers(places_mm):
    array = omnis(*places_mm)
    places = ((40, 30), (-35, 30))
    voices = [heard_by(array, *place, seconds=6, seed=seed) for seed, place in enumerate(places)]
    analyzer = Analyzer(sample_rate_hz=RATE, array=array, stems=True)
    frames, stems = analyzer.separate(sum(voices))
    stems = stems[analyzer.stems_delay_samples :][3 * RATE :]
    for seed, place in enumerate(places):
        heard = to_azimuth_elevation(*array.shape.fold(from_azimuth_elevation(*place)))
        source = min(frames[-1].sources, key=lambda source: off_by_deg(source, *heard))
        dry = heard_by(omnis((0, 0, 0)), seconds=6, seed=seed)[3 * RATE :][: len(stems), 0]
        assert off_by_deg(source, *heard) < 6
        assert np.corrcoef(stems[:, source.channel - 1], dry)[0, 1] > 0.85


def test_no_echo_runs_away_and_silences_a_long_line():
    array = omnis(*np.outer(np.linspace(-500, 500, 8), [0, 1, 0]))
    for seed in range(0, 60, 2):
        scene = heard_by(array, 40, 30, seconds=6, seed=seed) + heard_by(array, -35, 30, seconds=6, seed=seed + 1)
        frames = Analyzer(sample_rate_hz=RATE, array=array).process(scene)
        assert len({source.id for frame in frames[-120:] for source in frame.sources}) == 2, seed


def test_the_uma16_is_seen_from_the_side_that_takes_the_sound():
    assert [capsule.position_m[:2] for capsule in PRESETS["uma16"].capsules[:2]] == [(-0.021, -0.063), (-0.063, -0.063)]


def test_a_ring_written_as_a_sphere_is_taken_as_flat():
    ring = CapsuleArray("mine", tuple((60 * i, 0) for i in range(6)), 0.045, rigid=False)
    same = omnis(*45 * from_azimuth_elevation(np.arange(6) * 60, 0))
    assert off_by_deg(frames_of(ring, heard_by(same, 60, -30))[-1].sources[0], 60, 30) < 2


def test_the_published_methods_refuse_a_board():
    with pytest.raises(InputError, match="needs Ambisonics"):
        LabAnalyzer(2, RATE, "paper", encoding=RING.encoding(2))


@pytest.mark.parametrize(
    ("name", "presets"),
    [
        ("ReSpeaker 4 Mic Array (UAC1.0): USB Audio (hw:1,0)", ("respeaker-usb",)),
        ("seeed-8mic-voicecard: bcm2835-i2s-ac10x-codec0 (hw:3,0)", ("respeaker-6", "respeaker-line")),
        ("reSpeaker XVF3800 4-Mic Array", ("xvf3800",)),
        ("ReSpeaker MicArray UAC2.0", ()),
        ("micArray RAW SPK: USB Audio (hw:2,0)", ("uma8",)),
        ("UMA16v2", ("uma16",)),
        ("MATRIXIO SOUND: - (hw:2,0)", ("matrix-voice", "matrix-creator")),
        ("H3-VR", ()),
    ],
)
def test_a_devices_name_suggests_its_preset(name, presets):
    assert presets_for_device(name) == presets
