"""Where a picture goes, and what its axes are called."""

from collections.abc import Sequence
from typing import Any

BLUE, ORANGE = "#1f5f9f", "#e2711d"


def axes_for(ax: Any, spatial: bool = False) -> Any:
    """The caller's Axes, or a new one. Only the latter needs pyplot, and so a backend."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.figure(layout="constrained").add_subplot(projection="3d" if spatial else None)
    if (ax.name == "3d") != spatial:
        raise ValueError(
            f"this picture needs an Axes with{'' if spatial else 'out'} projection='3d'"
        )
    return ax


def labels(names: Sequence[str] | None, letter: str, count: int) -> list[str]:
    if names is None:
        return [f"{letter}[{index}]" for index in range(count)]
    if len(names) != count:
        raise ValueError(f"names must have {count} entries, not {len(names)}")
    return list(names)
