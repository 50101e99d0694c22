"""Events, and who holds the floor."""

import contextlib
import json

import pytest

from gtvv.core import Frame, InputError, Source
from gtvv.realtime.sinks.odas import odas_text
from gtvv.realtime.sinks.targets import parse_target
from gtvv.realtime.sinks.turn_taking import Floor
from support import analyze, in_turns

HANGOVER_S = 0.256  # `active` outlasts the sound


def frames_for(seconds, *sounds, steady=()):
    """Each sound is (id, from, to), and may add a level."""
    for number in range(round(seconds / 0.016)):
        time_s = number * 0.016
        sources = {}
        for i, from_s, to_s, *level_db in sounds:
            if from_s <= time_s < to_s + 1.4:
                heard_db = (level_db or [-20])[0] if time_s < to_s else -60
                is_active = time_s < to_s + HANGOVER_S
                name = "Ann" if i == 1 else None
                sources[i] = Source(i, 30.0 * i, 0.0, 0.9, 1.0, 2.0, (), heard_db, i, is_active, i in steady, name)
        yield Frame(number, time_s, tuple(sources.values()))


def sent(receiver, target, frames, has_stems=False):
    messages = []
    with contextlib.closing(parse_target(target.format(receiver.target)).open(None, 4, has_stems)) as sink:
        for frame in frames:
            sink.send(frame)
            messages += receiver.messages()
    return messages + receiver.messages()


def changes_of_floor(frames):
    floor = Floor()
    changes = [(0, None)]
    for frame in frames:
        if (holder := getattr(floor.speaker(frame), "id", None)) != changes[-1][1]:
            changes.append((frame.time_s, holder))
    return changes[1:]


@pytest.mark.parametrize("target", ["{}", "{}?rate=1"])
def test_each_turn_starts_and_stops_once_whatever_the_rate(receiver, target):
    frames = frames_for(7, (1, 0.1, 1), (1, 1.4, 2), (3, 0, 7), (2, 3, 3.5), (1, 6, 8), steady=[3])
    events = [
        (address[6:], *values) for address, values in sent(receiver, target, frames) if address[6:] in ("start", "stop")
    ]
    ann = [("start", 1, "Ann"), ("stop", 1, "Ann")]
    assert events == [*ann, ("start", 2, ""), ("stop", 2, ""), *ann]


def test_the_floor_passes_within_half_a_second_but_not_to_an_interjection_or_a_fan():
    sounds = (3, 0, 12, -10), (1, 0.5, 4), (2, 2, 2.3, -10), (2, 5, 5.3), (2, 8, 10)
    (first_s, first), (second_s, second) = changes_of_floor(frames_for(14, *sounds, steady=[3]))
    assert (first, second) == (1, 2)
    assert 0.5 < first_s < 1
    assert 8 < second_s < 8.5


def test_of_two_at_once_the_first_keeps_the_floor_until_the_other_has_long_been_louder():
    assert [who for _, who in changes_of_floor(frames_for(6, (1, 0, 6), (2, 1, 6)))] == [1]
    assert changes_of_floor(frames_for(6, (1, 0, 6), (2, 1, 6, -10)))[1] == (pytest.approx(3, abs=0.1), 2)


def test_real_frames_pass_the_floor_on():
    changes = changes_of_floor(analyze(in_turns(1, (60, 20), (20, 0), (60, 20))))
    assert [who for _, who in changes] == [1, 2, 1]
    assert all(0 < time_s - 2.5 * turn < 1 for turn, (time_s, _) in enumerate(changes))


def test_a_camera_follows_the_speaker_with_stems_and_stays_through_a_pause(receiver, tmp_path):
    (mapping := tmp_path / "camera.toml").write_text('[[value]]\naddress = "/pan"\nfield = "azimuth_deg"\n')
    frames = [*frames_for(8, (1, 0, 1), (2, 2, 3))]
    pans = [
        values[0] for _, values in sent(receiver, f"map://{{}}?file={mapping}&sources=1&follow=speaker", frames, True)
    ]
    assert pans == sorted(pans)
    assert (pans[0], pans[-1]) == (30, 60)
    assert pans.count(60) > 250


def test_the_speaker_comes_first_in_gtvvs_own_profile(receiver):
    ids = [
        values[0]
        for address, values in sent(receiver, "{}?follow=speaker", frames_for(2, (1, 0, 1), (2, 1, 2)))
        if address == "/gtvv/doa"
    ]
    assert ids[-2:] == [2, 1]


def test_names_reach_adm_and_odas(receiver):
    frames = [*frames_for(1, (1, 0, 0.2), (2, 0, 1))]
    assert {(a, *v) for a, v in sent(receiver, "adm://{}", frames) if a.endswith("name")} == {
        ("/adm/obj/1/name", "Ann")
    }
    entries = json.loads(odas_text(0, frames[-1], [None, None]))["src"]
    assert [(entry["tag"], entry["activity"]) for entry in entries] == [("Ann", 0), ("dynamic", 0.9)]


@pytest.mark.parametrize("query", ["follow=loudest", "follow", "follow=speaker&channel=2"])
def test_a_wrong_follow_is_refused(query):
    with pytest.raises(InputError, match="follow=speaker"):
        parse_target(f"adm://127.0.0.1?{query}")
