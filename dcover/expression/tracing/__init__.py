"""Turning a user's function into graph nodes, by calling it on symbols."""

from dcover.expression.tracing.errors import Untraceable
from dcover.expression.tracing.tally import Tally
from dcover.expression.tracing.tracer import trace
from dcover.expression.tracing.verification import verify

__all__ = ["Tally", "Untraceable", "trace", "verify"]
