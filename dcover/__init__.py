"""Global minima of plain NumPy functions, with a proof."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dcover.api.minimize import maximize, minimize
    from dcover.search.covering import Covering

__all__ = ["Covering", "maximize", "minimize"]

# Loaded on first use, so that an MPI scheduler rank or `dcover --help` imports no numba.
_HOMES = {
    "Covering": "dcover.search.covering",
    "maximize": "dcover.api.minimize",
    "minimize": "dcover.api.minimize",
}
_MODULES = ("atoms", "plot")


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"dcover.{name}")
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'dcover' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_MODULES]
