"""Who looked in a scan and from where, and so the rates of detection and clutter."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from stonesoup.models.measurement import MeasurementModel

from ..core.arrays import Floats, Ints
from ..core.measurements import Coverage, Views
from .checks import floats
from .fields import Field
from .identify import Roster
from .models import heading_of, site_of
from .sensor import Sight


class Looks:
    """``listed`` is what the scan says of its sensors, and ``heard`` the (sensor, model) of its
    detections. ``axes`` gives each sensor's axes of position, within the observed ones.
    """

    def __init__(
        self,
        roster: Roster,
        listed: Mapping[str, Any],
        heard: Sequence[tuple[int, MeasurementModel]],
        axes: Sequence[list[int]],
    ) -> None:
        self._roster, self._axes = roster, axes
        self._sites: dict[int, Floats | None] = {}
        looks = {roster.named(name): look for name, look in listed.items()}
        own_models: dict[int, list[MeasurementModel]] = {}
        for number, model in heard:
            own_models.setdefault(number, []).append(model)
        looked, prob_detect, sights = np.zeros(len(axes), bool), np.zeros(len(axes)), {}
        for number, sensor in enumerate(roster.sensors):
            if not (sensor.always_scans or number in looks or number in own_models):
                continue
            looked[number] = True
            sensor._check_rates()
            if not (sensor._varies_with_position or callable(sensor.prob_detect)):
                prob_detect[number] = sensor.prob_detect
                continue
            sight = self._sight(number, looks.get(number), own_models.get(number))
            prob_detect[number], self._sites[number] = sight.highest, sight.site
            if sight.view or isinstance(sensor.prob_detect, Field) or callable(sensor.prob_detect):
                sights[number] = sight
        self.coverage = Coverage(looked, prob_detect, sights)

    def _sight(self, number: int, look: Any, own_models: list[MeasurementModel] | None) -> Sight:
        sensor, view = self._roster.sensors[number], self._roster.sensors[number]._view
        model = look if isinstance(look, MeasurementModel) else self._roster.models[number]
        if own_models and model not in own_models:
            model = min(own_models, key=lambda own: (heading_of(own), str(site_of(own))))
        site = site_of(model)
        if look is not None and not isinstance(look, MeasurementModel):
            site = floats(look).ravel()
        elif sensor.position is not None and (site is None or model is sensor.measurement_model):
            site = floats(sensor.position).ravel()
        elif site is None and sensor.sensor is not None:
            site = floats(sensor.sensor.position).ravel()
        if site is None and any(
            getattr(part, "_needs_site", False)
            for part in (view, sensor.prob_detect, sensor.clutter_spatial_density)
        ):
            raise ValueError(
                f"{sensor._title} has a range or a sector but no site; give it a "
                f"position, or list where it looked from in each Scan"
            )
        return Sight(sensor, view, self._axes[number], site, heading_of(model))

    def log_clutter(self, views: Views, view: Ints, values: Floats, ndim: int) -> Floats:
        """log κ at each detection. ``ndim`` is the number of observed axes."""
        density = np.empty(len(view))
        edges = view.searchsorted(np.arange(len(views.sensor) + 1)).tolist()
        for index, number in enumerate(views.sensor.tolist()):
            sensor, rows = self._roster.sensors[number], slice(edges[index], edges[index + 1])
            rate, kernel = sensor.clutter_spatial_density, views.kernels[views.kernel[index]]
            own = values[rows, : len(kernel.angles)]
            if isinstance(rate, Field):
                geometry = views.geometry[[index] * len(own)]
                points = kernel.locate(own, geometry, np.zeros(ndim))
                if points is None:
                    raise ValueError(
                        f"{sensor._title}: its detections fix no position, so "
                        f"clutter_spatial_density must be a number or a function"
                    )
                density[rows] = rate.at(points[:, self._axes[number]], self._sites[number])
            elif callable(rate):
                density[rows] = floats(rate(own.T)).ravel()
                if not (np.isfinite(density[rows]) & (density[rows] > 0)).all():
                    raise ValueError(
                        f"{sensor._title}: clutter_spatial_density gave a value that "
                        f"is not a positive number"
                    )
            else:
                density[rows] = rate
        return np.log(density)
