from fastica._arguments import Floats

def fit_spline(
    x: Floats,
    y: Floats,
    weights: Floats | None,
    *,
    p: float | None = None,
    lam: float | None = None,
) -> tuple[Floats, float]: ...
def evaluate_spline(pieces: Floats, x: Floats, derivative: int) -> Floats: ...
