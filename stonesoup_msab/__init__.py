"""Multi-sensor adaptive birth and labelled trackers for Stone Soup.

The names in ``__all__`` are the whole public interface. They are loaded on first use, so that
``msab --help`` does not wait for Stone Soup.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._public import *  # noqa: F403

__all__ = [  # noqa: F405
    "BiasFeeder",
    "Birth",
    "BirthHypothesiser",
    "CSVScanReader",
    "CSVTrackWriter",
    "Calibration",
    "CameraBox",
    "CardinalityMetric",
    "ClassFeature",
    "FieldOfView",
    "FrameFeeder",
    "FreshFeeder",
    "FusionFeeder",
    "GLMBTracker",
    "GaussianGibbsInitiator",
    "GridInitiator",
    "HerdedSampler",
    "HindsightTracker",
    "JointDetection",
    "LMBTracker",
    "LocalFrame",
    "MonteCarloGibbsInitiator",
    "MultiSensorAssociator",
    "MultiSensorHypothesiser",
    "MultiSensorUpdater",
    "OSPA2Metric",
    "PolarModel",
    "PositionGrid",
    "RangeProfile",
    "Replay",
    "RestartingSampler",
    "Scan",
    "ScanFeeder",
    "SeededSampler",
    "SensorModel",
    "StrayFeeder",
    "SwitchingTransitionModel",
    "UniformPrior",
    "WindowedTracker",
    "associations",
    "calibrate",
    "load_tracker",
    "plot_births",
    "read_dataframe",
    "to_dataframe",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("stonesoup_msab._public"), name)


def __dir__() -> list[str]:
    return __all__
