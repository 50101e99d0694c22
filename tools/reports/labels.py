"""Words beside the points of a plot, none on top of another."""

from collections.abc import Iterable
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

# The offset in points, and the text's alignment there.
_CORNERS = ((7, 5, "left", "bottom"), (-7, 5, "right", "bottom"), (7, -5, "left", "top"), (-7, -5, "right", "top"))


class Label(NamedTuple):
    """`point` is in the units of the axes."""

    axes: Axes
    point: tuple[float, float]
    words: str
    colour: str


def place_labels(figure: Figure, labels: Iterable[Label]) -> None:
    """Put each label at the first free corner of its point that lies within its axes, or else leave it out."""
    figure.draw_without_rendering()
    taken: list[Bbox] = []
    for axes, point, words, colour in labels:
        for right, up, across, along in _CORNERS:
            text = axes.annotate(words, point, (right, up), textcoords="offset points", ha=across, va=along)
            text.set(color=colour, size=9, parse_math=False, in_layout=False)
            box = text.get_window_extent().padded(1)
            if axes.bbox.contains(*box.p0) and axes.bbox.contains(*box.p1) and not box.count_overlaps(taken):
                taken.append(box)
                break
            text.remove()
