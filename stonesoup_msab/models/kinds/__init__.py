"""The kinds of measurement that files and calibration take, a family of them in each file."""

from stonesoup.models.measurement import MeasurementModel

from .base import Kind
from .box import BOX
from .pair import PAIR_KINDS
from .polar import POLAR_KINDS
from .position import POSITION_KINDS

KINDS: dict[str, Kind] = {
    kind.name: kind for kind in (*POSITION_KINDS, *POLAR_KINDS, *PAIR_KINDS, BOX)
}
QUANTITIES = {quantity.name: quantity for kind in KINDS.values() for quantity in kind.quantities}
WIDTH = max(len(kind.quantities) for kind in KINDS.values())


def kind_of(model: MeasurementModel, owner: str) -> tuple[Kind, int]:
    """What a model measures, and its number of axes of position. ``owner`` is for the error."""
    for kind in KINDS.values():
        if axes := kind.axes_in(model):
            return kind, axes
    raise ValueError(
        f"{owner} has a {type(model).__name__}, but files and calibration take only these kinds "
        f"of measurement: {', '.join(KINDS)}"
    )
