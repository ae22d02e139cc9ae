from streamsketch._arrays import Floats

def add(
    rows: Floats,
    size: int,
    tau: float,
    separation: float,
    sphere: bool,
    points: Floats,
    balls: bool,
) -> tuple[int, float, float]: ...
def distance(square: float, sphere: bool) -> float: ...
