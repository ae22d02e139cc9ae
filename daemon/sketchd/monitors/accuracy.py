"""How ``sketchd check`` words an error."""


def percent(share: float) -> str:
    return f"{100 * share:g}%"


def at_confidence(confidence: float) -> str:
    return f"at {percent(confidence)} confidence"


def relative_guarantee(algorithm: str, asked: float, reached: float, confidence: float) -> str:
    """The error asked for, or the one reached if that is worse."""
    certainty = at_confidence(confidence)
    if reached <= asked:
        return f"±{percent(asked)} {certainty}"
    error = f"±{100 * reached:.3g}%" if reached < 1 else f"a factor of {1 + reached:.2g}"
    return f"{error} {certainty}; {algorithm} cannot reach the {percent(asked)} asked"
