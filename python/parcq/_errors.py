"""The package's exceptions."""

from ._results import Solution


class MarchError(RuntimeError):
    """A march could not go on: Newton or GMRES failed, the solution grew, or the data were not finite.

    `finished` holds the steps before that. Any other exception that ends a march, such as a
    callback's own or `KeyboardInterrupt`, gets the same attribute.
    """

    finished: Solution | None = None


class KernelError(ValueError):
    """The kernel is not finite, is singular, or is outside its declared class."""


class NotRealError(ValueError):
    """A problem that was taken to be real has turned out complex."""


class TurnedComplexError(NotRealError):
    """A term that gave real numbers so far has given a complex one, as `u**1.5` does below zero."""


class SinglePrecisionError(ValueError):
    """A kernel without declared noise has returned single-precision numbers."""
