"""How ``sketchd check`` words an error."""

from decimal import ROUND_CEILING, Context


def percent(share: float) -> str:
    return f"{100 * share:g}%"


def at_confidence(confidence: float) -> str:
    return f"at {percent(confidence)} confidence"


def rounded_percent(share: float) -> str:
    """Upwards, to two digits."""
    return f"{Context(2, ROUND_CEILING).create_decimal(f'{100 * share:.9g}').normalize():f}%"


def relative_guarantee(
    algorithm: str, asked: float, reached: float, confidence: float, with_edge: float
) -> str:
    """The error that the user will see, and then whether the sketch is worse than was asked."""
    error = (
        f"±{rounded_percent(with_edge)}" if with_edge < 1 else f"a factor of {1 + with_edge:.2g}"
    )
    words = f"{error} {at_confidence(confidence)}"
    if with_edge > reached:
        words += f", of which the window's edge is {rounded_percent(with_edge - reached)}"
    if reached > asked:
        words += f"; {algorithm} cannot reach the {percent(asked)} asked"
    return words
