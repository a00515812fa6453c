# Four trackers on the same simulated detections:  msab run examples/compare.yaml
# Every tracker at the top level is run, and a metric's tracks_key says which one it scores.
# The seeds only make the table repeat: without them, all four still get the same detections.

# ---- The world: three radars watch targets that come and go. The state is (x, vx, y, vy).
motion: &motion !stonesoup.models.transition.linear.CombinedLinearGaussianTransitionModel
  - model_list:
      - &axis !stonesoup.models.transition.linear.ConstantVelocity [noise_diff_coeff: 0.1]
      - *axis
  - seed: 1

scene: &scene !stonesoup.types.state.GaussianState
  - state_vector: [0, 0, 0, 0]
  - covar: [[90000, 0, 0, 0], [0, 25, 0, 0], [0, 0, 90000, 0], [0, 0, 0, 25]]
  - timestamp: 2025-01-01 00:00:00

truth: &truth !stonesoup.simulator.simple.MultiTargetGroundTruthSimulator
  - transition_model: *motion
  - initial_state: *scene
  - number_steps: 40
  - birth_rate: 0.3
  - death_probability: 0.01
  - initial_number_targets: 3
  - seed: 1

models:
  - &west !stonesoup.models.measurement.nonlinear.CartesianToBearingRange
    - ndim_state: 4
    - mapping: [0, 2]
    - noise_covar: &noise [[0.00001, 0], [0, 9]]
    - translation_offset: !stonesoup.types.array.StateVector [-1500, 0]
    - seed: 2
  - &south !stonesoup.models.measurement.nonlinear.CartesianToBearingRange
    - ndim_state: 4
    - mapping: [0, 2]
    - noise_covar: *noise
    - translation_offset: !stonesoup.types.array.StateVector [0, -1500]
    - seed: 3
  - &north_east !stonesoup.models.measurement.nonlinear.CartesianToBearingRange
    - ndim_state: 4
    - mapping: [0, 2]
    - noise_covar: *noise
    - translation_offset: !stonesoup.types.array.StateVector [1100, 1100]
    - seed: 4

# Each detects 9 targets in 10, and gives 10 false detections a look over 6.28 rad by 3,000 m.
simulators: &simulators
  - !stonesoup.simulator.simple.SimpleDetectionSimulator
    [groundtruth: *truth, measurement_model: *west, detection_probability: 0.9, clutter_rate: 10,
     meas_range: &space !numpy.ndarray [[-3.14, 3.14], [0, 3000]], seed: 5]
  - !stonesoup.simulator.simple.SimpleDetectionSimulator
    [groundtruth: *truth, measurement_model: *south, detection_probability: 0.9, clutter_rate: 10,
     meas_range: *space, seed: 6]
  - !stonesoup.simulator.simple.SimpleDetectionSimulator
    [groundtruth: *truth, measurement_model: *north_east, detection_probability: 0.9,
     clutter_rate: 10, meas_range: *space, seed: 7]

# One radar's set at a time. msab run runs each shared simulator once, and repeats what it gave.
feed: &feed !stonesoup.feeder.multi.MultiDataFeeder [readers: *simulators]

# ---- What the trackers share. Each is given a copy.
sensors: &sensors [*west, *south, *north_east]  # Their rates are learnt.
scans: &scans !stonesoup_msab.ScanFeeder {reader: *feed, sensors: *sensors}  # all three at once
births: &births !stonesoup_msab.GaussianGibbsInitiator
  {sensors: *sensors, prior_state: *scene, transition_model: *motion}
predictor: &predictor !stonesoup.predictor.kalman.KalmanPredictor [transition_model: *motion]
updater: &updater !stonesoup.updater.kalman.ExtendedKalmanUpdater [measurement_model: null]
deleter: &deleter !stonesoup.deleter.time.UpdateTimeDeleter
  [time_since_update: !datetime.timedelta 1.5]
associator: &associator !stonesoup.dataassociator.neighbour.GNNWith2DAssignment
  - hypothesiser: !stonesoup.hypothesiser.distance.DistanceHypothesiser
    - predictor: *predictor
    - updater: *updater
    - measure: !stonesoup.measures.state.Mahalanobis []
    - missed_distance: 4

# ---- The trackers.
# Stone Soup alone: a detection that no track takes is held until two more confirm it.
stock: !stonesoup.tracker.simple.MultiTargetTracker
  - detector: *feed
  - initiator: !stonesoup.initiator.simple.MultiMeasurementInitiator
    - prior_state: !stonesoup.types.state.GaussianState
      - state_vector: [0, 0, 0, 0]
      - covar: [[0, 0, 0, 0], [0, 25, 0, 0], [0, 0, 0, 0], [0, 0, 0, 25]]
    - deleter: *deleter
    - data_associator: *associator
    - updater: *updater
    - min_points: 3
  - deleter: *deleter
  - data_associator: *associator
  - updater: *updater

# The same tracker with the Gaussian Gibbs birth.
gaussian: !stonesoup.tracker.simple.MultiTargetTracker
  [detector: *feed, initiator: *births, deleter: *deleter, data_associator: *associator,
   updater: *updater]

# And with the Monte Carlo birth, whose particles Stone Soup turns into a Gaussian.
monte_carlo: !stonesoup.tracker.simple.MultiTargetTracker
  - detector: *feed
  - initiator: !stonesoup.initiator.simple.ParticleGaussianInitiator
    - initiator: !stonesoup_msab.MonteCarloGibbsInitiator
        {sensors: *sensors, prior_state: *scene, transition_model: *motion}
  - deleter: *deleter
  - data_associator: *associator
  - updater: *updater

# The Gaussian birth in the LMB filter.
lmb: !stonesoup_msab.LMBTracker {detector: *scans, initiator: *births, transition_model: *motion}

# ---- The scores: OSPA(2) counts errors of position, late and false tracks, and changes of id.
metric_manager: !stonesoup.metricgenerator.manager.MultiManager
  - generators:
      - !stonesoup_msab.OSPA2Metric
        {tracks_key: stock, p: 1, c: 20,
         measure: &place !stonesoup.measures.state.Euclidean [mapping: [0, 2]]}
      - !stonesoup_msab.OSPA2Metric {tracks_key: gaussian, p: 1, c: 20, measure: *place}
      - !stonesoup_msab.OSPA2Metric {tracks_key: monte_carlo, p: 1, c: 20, measure: *place}
      - !stonesoup_msab.OSPA2Metric {tracks_key: lmb, p: 1, c: 20, measure: *place}
