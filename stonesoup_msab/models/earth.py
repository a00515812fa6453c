"""One Cartesian frame on the earth, and each site's own horizon in it."""

from typing import Any

import numpy as np
import pymap3d
from pymap3d import rcurve
from scipy.spatial.transform import Rotation
from stonesoup.base import Base, Property
from stonesoup.types.array import StateVector

from stonesoup_msab.component import Component, public
from stonesoup_msab.core.numerics.arrays import Floats

from .checks import Check, floats

_SETTLING = 5  # Steps that find the surface below a planar point, each far closer than the last.


@public
class LocalFrame(Component, Base):
    """x, y and z as metres east, north and up of a point on the WGS 84 ellipsoid.

    It is Cartesian, so it has no seam at the date line or a pole. Away from its origin the ground
    falls below it, and a site's own north and vertical turn: by 0.9° in 100 km.
    """

    latitude: float = Property(doc="Of the origin, in degrees.")
    longitude: float = Property(doc="Of the origin, in degrees.")
    altitude: float = Property(default=0.0, doc="Of the origin, in metres.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check = Check(self)
        check.number("latitude", "[-90, 90]")
        check.number("longitude", "[-180, 360]")
        check.number("altitude", "(-inf, inf)")

    @property
    def _origin(self) -> tuple[float, float, float]:
        return self.latitude, self.longitude, self.altitude

    @property
    def radii(self) -> tuple[float, float]:
        """The earth's radii of curvature at the origin, to the east and to the north, in metres."""
        return float(rcurve.transverse(self.latitude)), float(rcurve.meridian(self.latitude))

    def to_local(self, latitude: Any, longitude: Any, altitude: Any = 0.0) -> Floats:
        """(..., 3): x, y and z of each place."""
        if (np.abs(latitude) > 90).any():
            raise ValueError("a latitude is beyond 90°; are latitude and longitude swapped?")
        places = np.broadcast_arrays(*map(floats, (latitude, longitude, altitude)))
        return np.stack(pymap3d.geodetic2enu(*places, *self._origin), -1)

    def to_geodetic(self, points: Any) -> Floats:
        """(..., 3): latitude, longitude and altitude. Points (..., 2) are taken at altitude 0."""
        x, y, *z = np.moveaxis(floats(points), -1, 0)
        up = z[0] if z else 0 * x
        for _ in range(0 if z else _SETTLING):
            up = up - pymap3d.enu2geodetic(x, y, up, *self._origin)[2]
        place = pymap3d.enu2geodetic(x, y, up, *self._origin)
        return np.stack([np.reshape(part, np.shape(x)) for part in place], -1)

    def pose(
        self,
        latitude: float,
        longitude: float,
        altitude: float = 0.0,
        heading: float = 0.0,
        axes: int = 3,
    ) -> dict[str, StateVector]:
        """``translation_offset`` and ``rotation_offset`` of a Stone Soup model at this site.

        Its bearings are then anticlockwise from its own east, less ``heading`` radians, and its
        elevations are from its own horizon. With ``axes=2`` it is a planar model's.
        """
        site = self.to_local(latitude, longitude, altitude if axes == 3 else 0.0)[:axes]
        (angles,) = rotation_offsets(turns(self, [latitude], [longitude], [heading], axes))
        return {"translation_offset": StateVector(site), "rotation_offset": StateVector(angles)}


def horizon(frame: LocalFrame, latitude: Any, longitude: Any) -> Floats:
    """(..., 3, 3): each place's own east, north and up in the frame, as rows."""
    axes = pymap3d.enu2uvw(*np.eye(3), floats(latitude)[..., None], floats(longitude)[..., None])
    return np.stack(pymap3d.uvw2enu(*axes, frame.latitude, frame.longitude), -1)


def turned_by(headings: Any) -> Floats:
    """(N, 3, 3): the ``rotation_matrix`` of a level sensor with each heading."""
    return Rotation.from_euler("z", -floats(headings)[:, None]).as_matrix()


def turns(frame: LocalFrame, latitude: Any, longitude: Any, heading: Any, axes: int) -> Floats:
    """(N, 3, 3): that of a sensor at each place, in a run with so many axes of position."""
    turn = turned_by(heading) @ horizon(frame, latitude, longitude)
    if axes == 3:
        return turn
    return turned_by(np.arctan2(turn[:, 0, 1] - turn[:, 1, 0], turn[:, 0, 0] + turn[:, 1, 1]))


def rotation_offsets(matrices: Floats) -> Floats:
    """(N, 3): Stone Soup's angles for these, whose matrix is Rx(−x) Ry(y) Rz(−z)."""
    angles = Rotation.from_matrix(matrices).as_euler("XYZ") * [-1, 1, -1]
    angles[~matrices[:, 2, :2].any(1), :2] = 0  # A level sensor stays exactly so.
    return angles


def displaced(frame: LocalFrame, sites: Floats, offsets: Floats) -> Floats:
    """(N, 3): the points at these offsets east, north and up of each site's own horizon."""
    return frame.to_local(*pymap3d.enu2geodetic(*offsets.T, *frame.to_geodetic(sites).T))


def along_frame(frame: LocalFrame, places: Floats, vectors: Floats) -> Floats:
    """Vectors (N, 3) east, north and up of places (latitude, longitude), on the frame's axes."""
    fixed = pymap3d.enu2uvw(*vectors.T, places[:, 0], places[:, 1])
    return np.transpose(pymap3d.uvw2enu(*fixed, frame.latitude, frame.longitude))
