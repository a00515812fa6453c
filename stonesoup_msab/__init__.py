"""Multi-sensor adaptive birth and labelled trackers for Stone Soup."""
from .components.initiator import Birth, GaussianGibbsInitiator
from .components.samplers import RestartingSampler, SeededSampler
from .components.tracker import LMBTracker
from .sensing.features import ClassFeature
from .sensing.fields import FieldOfView, PositionGrid, RangeProfile
from .sensing.priors import UniformPrior
from .sensing.scan import Scan
from .sensing.sensor import SensorModel
