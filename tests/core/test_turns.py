import pytest
from hypothesis import given
from hypothesis import strategies as st

from gtvv.core.constants import ACTIVE_HOPS, HOP_S
from gtvv.core.turns import TurnTracker


def tracked(states):
    """Source 1 is active, silent or absent in each frame, as its state is True, False or None."""
    tracker = TurnTracker()
    changes = [tracker.update(1 + i * HOP_S, {} if state is None else {1: state}) for i, state in enumerate(states)]
    return tracker.turns_of(1), changes


@pytest.mark.parametrize(("pause_s", "count"), [(0.55, 1), (0.65, 2)])
def test_a_turn_lasts_through_a_short_pause_and_ends_with_the_sound(pause_s, count):
    pause = [True] * ACTIVE_HOPS + [False] * (round(pause_s / HOP_S) - ACTIVE_HOPS)
    turns, _ = tracked([True] * 50 + pause + [True] * 50 + pause)
    assert len(turns) == count
    assert turns[0].start_s == 0.936
    assert turns[-1].end_s == pytest.approx(1 + (99 + len(pause)) * HOP_S)


@given(st.lists(st.tuples(st.sampled_from([True, False, None]), st.integers(1, 40)), max_size=12))
def test_events_and_turns_agree_and_never_overlap(runs):
    turns, changes = tracked([state for state, length in runs for _ in range(length)] + [None])
    assert len(turns) == sum(len(each.started) for each in changes) == sum(len(each.stopped) for each in changes)
    times_s = [time_s for turn in turns for time_s in turn]
    assert times_s == sorted(times_s)
