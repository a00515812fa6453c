"""Where each public name lives."""

# ruff: noqa: F401
import stonesoup_msab

from .components.associations import associations
from .components.feeders.bias import BiasFeeder
from .components.feeders.frames import FrameFeeder
from .components.feeders.fresh import FreshFeeder
from .components.feeders.fusion import FusionFeeder
from .components.feeders.scans import ScanFeeder
from .components.feeders.strays import StrayFeeder
from .components.initiators.births import Birth
from .components.initiators.gibbs import GaussianGibbsInitiator
from .components.initiators.grid import GridInitiator
from .components.initiators.herded import HerdedSampler
from .components.initiators.montecarlo import MonteCarloGibbsInitiator
from .components.initiators.samplers import RestartingSampler, SeededSampler
from .components.metrics.ospa import CardinalityMetric, OSPA2Metric
from .components.stock.associator import MultiSensorAssociator
from .components.stock.hypothesiser import MultiSensorHypothesiser
from .components.stock.phd import BirthHypothesiser
from .components.stock.updater import MultiSensorUpdater
from .components.trackers.glmb import GLMBTracker
from .components.trackers.hindsight import HindsightTracker
from .components.trackers.lmb import LMBTracker
from .evaluation.pictures import plot_births
from .evaluation.replay.tracker import Replay
from .files.reader import CSVScanReader
from .files.writer import CSVTrackWriter
from .pipeline.dataframes import read_dataframe, to_dataframe
from .pipeline.learning.calibration import Calibration, calibrate
from .pipeline.loading import load_tracker
from .pipeline.windows.tracker import WindowedTracker
from .sensing.earth import LocalFrame
from .sensing.features import ClassFeature
from .sensing.fields import FieldOfView, PositionGrid, RangeProfile
from .sensing.kinds.box import CameraBox
from .sensing.kinds.polar import PolarModel
from .sensing.modes import SwitchingTransitionModel
from .sensing.priors import UniformPrior
from .sensing.scan import JointDetection, Scan
from .sensing.sensor import SensorModel

# Pickles then name each class by its public name, and its module stays free to move.
for _name in stonesoup_msab.__all__:
    globals()[_name].__module__ = stonesoup_msab.__name__
