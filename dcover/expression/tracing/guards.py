"""What `try` does to a trace.

A handler can hide an error that only symbols cause, and it can catch errors that only numbers
cause, such as `math.sqrt(-1)`. Either way the graph would miss a part of the function.
"""

import contextlib
import dis
import functools
import sys
import traceback
import warnings
from collections.abc import Iterator
from types import CodeType, FrameType
from typing import Any

import numpy as np

from dcover.expression.graph import Node
from dcover.expression.tracing import rules
from dcover.expression.tracing.errors import explain, innermost_place, is_library
from dcover.expression.tracing.session import Session

_ADVICE = "replace the `try` with an `if` or np.where"
#: Being symbolic causes none of these.
_ORDINARY = (StopIteration, ImportError, KeyError)


@functools.lru_cache(maxsize=256)
def guarded_spans(code: CodeType) -> tuple[range, ...]:
    """The instructions of `code` whose errors it may swallow."""
    if not code.co_exceptiontable:
        return ()
    bytecode: Any = dis.Bytecode(code)
    names = [instruction.opname for instruction in bytecode]
    handlers = names.count("PUSH_EXC_INFO")
    if "suppress" not in code.co_names:
        handlers -= names.count("WITH_EXCEPT_START")
    spans = tuple(range(entry.start, entry.end) for entry in bytecode.exception_entries)
    return spans if handlers else ()


def is_raising(frame: FrameType) -> bool:
    """Whether `frame` is at a `raise` or a failed `assert`."""
    return dis.opname[frame.f_code.co_code[frame.f_lasti]] == "RAISE_VARARGS"


def _inside_try() -> bool:
    for frame, _ in traceback.walk_stack(sys._getframe()):
        if innermost_place([(frame, 0)]):
            if any(frame.f_lasti in span for span in guarded_spans(frame.f_code)):
                return True
        elif frame.f_code.co_name == "_call":
            break
    return False


def imitate_errors(
    session: Session,
    operands: list[Node],
    result: Node,
    error: type[Exception] | None,
    overflows: bool = False,
) -> None:
    """Raise as Python would, on the paths where `result` is undefined or overflows.

    `error` is None where that differs from case to case. A NaN operand passes without an error.
    """
    graph = session.graph
    if not _inside_try() or not all(session.decide(graph.defined(one)) for one in operands):
        return
    if not session.decide(graph.defined(result)):
        if error is None:
            session.refuse("a power of Python floats may fail inside a `try`", _ADVICE)
        session.imitated = error("math domain error")
        raise session.imitated
    if overflows and not session.decide(rules.is_finite(graph, result)):
        session.imitated = OverflowError("math range error")
        raise session.imitated


def check_numpy_is_quiet(session: Session) -> None:
    modes = set(np.geterr().values())
    raises = modes & {"raise", "call"} or ("warn" in modes and _warnings_raise())
    if raises and _inside_try():
        session.refuse("NumPy is set to raise floating-point errors inside a `try`", _ADVICE)


def _warnings_raise() -> bool:
    for action, message, category, module, _ in warnings.filters:
        if issubclass(RuntimeWarning, category) and (action == "error" or not (message or module)):
            return action == "error"
    return False


@contextlib.contextmanager
def watching(session: Session) -> Iterator[list[Exception]]:
    """Collects refusals for errors that reach a `try`, unless the user raised them on purpose."""
    suspects: list[Exception] = []
    deliberate: list[BaseException] = []

    def on_call(frame: FrameType, event: str, _: Any) -> Any:
        if is_library(frame.f_globals.get("__name__")):
            return None
        frame.f_trace_lines = False
        return on_event

    def on_event(frame: FrameType, event: str, details: Any) -> Any:
        if event == "exception" and isinstance(error := details[1], Exception):
            if is_raising(frame):
                deliberate.append(error)
            if not (
                error in deliberate or error is session.imitated or isinstance(error, _ORDINARY)
            ):
                reason = f"a `try` hides {error!r}, which may arise only because x is symbolic"
                place = frame.f_code.co_filename, frame.f_lineno
                suspects.append(explain(place, reason, _ADVICE))
        return on_event

    previous = sys.gettrace()
    sys.settrace(on_call)
    try:
        yield suspects
    finally:
        sys.settrace(previous)
