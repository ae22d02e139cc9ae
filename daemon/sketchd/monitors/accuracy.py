"""How ``sketchd check`` words a relative error."""


def relative_guarantee(algorithm: str, asked: float, reached: float, confidence: float) -> str:
    """The error asked for, or the one reached if that is worse."""
    certainty = f"at {100 * confidence:g}% confidence"
    if reached <= asked:
        return f"±{100 * asked:g}% {certainty}"
    error = f"±{100 * reached:.3g}%" if reached < 1 else f"a factor of {1 + reached:.2g}"
    return f"{error} {certainty}; {algorithm} cannot reach the {100 * asked:g}% asked"
