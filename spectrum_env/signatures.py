"""Reading a user's signatures. From Python 3.14, an annotation may name what was never imported."""

import inspect
import sys
from collections.abc import Callable
from types import FunctionType

if sys.version_info >= (3, 14):
    from annotationlib import Format

    def signature_of(function: Callable[..., object]) -> inspect.Signature:
        return inspect.signature(function, annotation_format=Format.STRING)

else:
    signature_of = inspect.signature

ANNOTATORS = ("__annotate__", "__annotate_func__")  # what Python 3.14 puts in an annotated class


def annotations_of(function: FunctionType) -> dict[str, object]:
    """There are none if they cannot be evaluated."""
    try:
        return function.__annotations__
    except Exception:  # an annotation may be any expression
        return {}
