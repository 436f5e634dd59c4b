"""Puts stand-ins where the user's code will find them, for the length of one trace.

Only the user's own namespaces change, and only names that their code mentions. NumPy and `math`
are left alone: compiled code that was handed a symbolic `np.empty` would write over memory. A name
that the search misses costs a refusal, since the original then asks a symbol for its number.
"""

import builtins
import dis
import functools
import sys
import threading
from types import CellType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from dcover.expression.tracing import guards, stand_ins, work_arrays
from dcover.expression.tracing.errors import is_library
from dcover.expression.tracing.values import session_of

_MAX_OBJECTS = 100_000
_INERT = frozenset({float, int, bool, str, bytes, complex, type(None), np.float64})
_LAUNCHERS = frozenset({"subprocess", "system", "popen", "Popen", "check_output", "check_call"})
_MISSING = object()
#: Two traces would undo each other's changes.
_LOCK = threading.RLock()


@functools.lru_cache(maxsize=256)
def _survey(code: CodeType) -> tuple[frozenset[str], bool, bool]:
    """The names that `code` mentions, whether it can swallow errors, and whether it imports."""
    inner = [_survey(one) for one in code.co_consts if type(one) is CodeType]
    return (
        frozenset(code.co_names).union(*(names for names, _, _ in inner)),
        bool(guards.guarded_spans(code)) or any(guarded for _, guarded, _ in inner),
        dis.opmap["IMPORT_NAME"] in code.co_code[::2] or any(imports for _, _, imports in inner),
    )


def _read(holder: Any, key: Any) -> Any:
    if type(holder) is dict:
        return holder.get(key, _MISSING)
    if type(holder) is list:
        return holder[key] if key < len(holder) else _MISSING
    try:
        return vars(holder)[key] if isinstance(holder, type) else getattr(holder, key)
    except (KeyError, ValueError):
        return _MISSING


def _write(holder: Any, key: Any, value: Any) -> None:
    if type(holder) in (dict, list):
        holder.__delitem__(key) if value is _MISSING else holder.__setitem__(key, value)
    else:
        delattr(holder, key) if value is _MISSING else setattr(holder, key, value)


class Patches:
    def __init__(self, writable: bool) -> None:
        self._writable = writable
        self.guarded = False
        #: A holder and a key, with the value that belongs there and the one that stands in.
        self._slots: dict[tuple[int, Any], tuple[Any, Any, Any, Any]] = {}
        self._containers: list[tuple[Any, Any]] = []
        self._caches: list[tuple[Any, int]] = []
        self._seen: dict[int, Any] = {}
        self._pending: list[Any] = []
        self._names: set[str] = set()
        self._scopes: list[Any] = []
        self._namespaces: set[int] = set()

    def __enter__(self) -> "Patches":
        _LOCK.acquire()
        return self

    def __exit__(self, *_: object) -> None:
        try:
            for holder, key, original, replacement in self._slots.values():
                if replacement is not original and _read(holder, key) is replacement:
                    _write(holder, key, original)
            # A cached helper may have been handed a work array of symbols.
            for cache, misses in self._caches:
                if cache.cache_info().misses != misses:
                    cache.cache_clear()
        finally:
            _LOCK.release()

    @property
    def launches(self) -> bool:
        return not self._names.isdisjoint(_LAUNCHERS)

    def install(self, roots: tuple[Any, ...]) -> tuple[Any, ...]:
        """Patch all that `roots` can reach, and return what to use in their place."""
        roots = self._replace(roots)
        while self._pending:
            while self._pending:
                self._visit(self._pending.pop())
            # Which attributes matter is known only once the code that names them has been read.
            for scope in self._scopes:
                holder = scope if isinstance(scope, type) else vars(scope)
                for name in list(vars(scope)):
                    if name in self._names or (holder is scope and name.startswith("__")):
                        self._patch(holder, name)
        return roots

    def forget_symbols(self) -> None:
        """Take back symbols that the function stored, in a log or as its best value so far."""
        for holder, key, _, replacement in self._slots.values():
            value = _read(holder, key)
            if value is not replacement and session_of(value):
                _write(holder, key, replacement)
        for container, before in self._containers:
            if session_of(container):
                keys = range(len(container)) if type(container) is list else container
                for key in reversed([key for key in keys if session_of(container[key])]):
                    _write(container, key, _read(before, key))

    def _replace(self, value: Any) -> Any:
        kind = type(value)
        if kind in _INERT:
            return value
        if kind is np.ndarray:
            return work_arrays.copyable(value) if self._writable else value
        if kind is tuple:
            items = tuple(map(self._replace, value))
            return (
                value if all(new is old for new, old in zip(items, value, strict=True)) else items
            )
        if kind is functools.partial:
            parts = value.func, value.args, tuple(value.keywords.values())
            new = self._replace(parts)
            keywords = dict(zip(value.keywords, new[2], strict=True))
            return value if new is parts else functools.partial(new[0], *new[1], **keywords)
        replacement = stand_ins.stand_in(value)
        if replacement is value and id(value) not in self._seen and len(self._seen) < _MAX_OBJECTS:
            self._seen[id(value)] = value
            self._pending.append(value)
        return replacement

    def _patch(self, holder: Any, key: Any, default: Any = _MISSING) -> None:
        if (id(holder), key) in self._slots:
            return
        original = _read(holder, key)
        replacement = default if original is _MISSING else self._replace(original)
        if isinstance(holder, type) and type(original) is FunctionType:
            replacement = original
        self._slots[id(holder), key] = holder, key, original, replacement
        if replacement is not original:
            _write(holder, key, replacement)

    def _visit(self, value: Any) -> None:
        kind = type(value)
        if kind is FunctionType:
            self._visit_function(value)
        elif kind is list or kind is dict:
            for key, item in list(enumerate(value) if kind is list else value.items()):
                if type(item) not in _INERT:
                    self._patch(value, key)
            self._containers.append((value, value.copy()))
        elif issubclass(kind, tuple):
            self._replace((kind, *value))
        elif kind is CellType:
            self._patch(value, "cell_contents")
        elif kind is MethodType:
            self._replace((value.__func__, value.__self__))
        elif kind in (staticmethod, classmethod, property):
            self._replace(value.fget if kind is property else value.__func__)
        elif kind is np.vectorize:
            self._replace(value.pyfunc)
        elif kind is ModuleType:
            if not is_library(value.__name__):
                self._scopes.append(value)
        elif issubclass(kind, type):
            if not is_library(value.__module__):
                self._scopes.append(value)
                self._replace(value.__bases__)
        elif kind is SimpleNamespace or not is_library(kind.__module__):
            self._replace((kind, getattr(value, "__dict__", None)))
        elif callable(value):
            if self._writable and hasattr(kind, "cache_info"):
                self._caches.append((value, value.cache_info().misses))
            self._replace(getattr(value, "__wrapped__", None))

    def _visit_function(self, function: FunctionType) -> None:
        self._replace(function.__dict__)
        namespace = function.__globals__
        if is_library(namespace.get("__name__")):
            # A library's wrapper is left as it is, but the user's function may be inside it.
            cells = function.__closure__ or ()
            self._replace(tuple(_read(cell, "cell_contents") for cell in cells))
            return
        names, guarded, imports = _survey(function.__code__)
        self.guarded |= guarded
        self._names |= names
        self._namespaces.add(id(namespace))
        self._replace((function.__closure__, function.__kwdefaults__))
        if function.__defaults__:
            self._patch(function, "__defaults__")
        for name in names:
            self._patch(namespace, name, stand_ins.BUILTINS.get(name, _MISSING))
        if imports:
            self._replace(tuple(sys.modules.get(name) for name in names))
            self._patch_import()

    def _patch_import(self) -> None:
        holder, key = vars(builtins), "__import__"
        if (id(holder), key) not in self._slots:
            replacement = stand_ins.importer(self._namespaces)
            self._slots[id(holder), key] = holder, key, holder[key], replacement
            holder[key] = replacement
