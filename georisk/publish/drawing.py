"""A figure that is drawn only if the last run did not draw the same one."""

from collections.abc import Callable
from functools import partial, wraps
from typing import NamedTuple, ParamSpec

from matplotlib.figure import Figure

Arguments = ParamSpec("Arguments")


class Drawing(NamedTuple):
    """A figure that has not been drawn yet."""

    inputs: object  # all that the figure depends on, from which its fingerprint is taken
    draw: Callable[[], Figure]


def drawing(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Drawing]:
    """Make a function that draws a figure return a `Drawing` of it instead.

    The figure must depend on the function's arguments alone, or a stale one could be used again.
    """

    @wraps(draw)
    def deferred(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Drawing:
        inputs = (draw.__name__, arguments, keywords)
        return Drawing(inputs, partial(draw, *arguments, **keywords))

    return deferred
