"""A figure that is drawn only if the last run did not draw the same one."""

from collections.abc import Callable
from functools import partial, wraps
from typing import NamedTuple, ParamSpec

from matplotlib.figure import Figure

Arguments = ParamSpec("Arguments")


class Drawing(NamedTuple):
    inputs: object  # all that it shows
    draw: Callable[[], Figure]


def drawing(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Drawing]:
    """For a function whose figure depends on its arguments alone."""

    @wraps(draw)
    def later(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Drawing:
        return Drawing((draw.__name__, arguments, keywords), partial(draw, *arguments, **keywords))

    return later
