"""Where each public name lives."""

# ruff: noqa: F401
from .components.associator import MultiSensorAssociator
from .components.births import Birth
from .components.feeder import ScanFeeder
from .components.fusion import BirthHypothesiser, FusionFeeder
from .components.glmb import GLMBTracker
from .components.grid import GridInitiator
from .components.hypothesiser import MultiSensorHypothesiser
from .components.initiator import GaussianGibbsInitiator
from .components.metric import CardinalityMetric, OSPA2Metric
from .components.montecarlo import MonteCarloGibbsInitiator
from .components.samplers import RestartingSampler, SeededSampler
from .components.tracker import LMBTracker
from .components.updater import MultiSensorUpdater
from .files.reader import CSVScanReader
from .files.writer import CSVTrackWriter
from .sensing.features import ClassFeature
from .sensing.fields import FieldOfView, PositionGrid, RangeProfile
from .sensing.priors import UniformPrior
from .sensing.scan import JointDetection, Scan
from .sensing.sensor import SensorModel
from .study.pictures import plot_births
