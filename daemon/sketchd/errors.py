"""Errors that are the operator's to fix, and so are printed without a traceback."""


class SketchdError(Exception):
    """A failure at run time, with a message that says how to proceed."""

    exit_code = 1


class UsageError(SketchdError):
    """Bad usage or configuration."""

    exit_code = 2
