# Stone Soup's own tracker and simulators, with our multi-sensor parts:
#   msab run examples/stock_tracker.yaml
motion: &motion !stonesoup.models.transition.linear.CombinedLinearGaussianTransitionModel
  - model_list:
      - &axis !stonesoup.models.transition.linear.ConstantVelocity [noise_diff_coeff: 0.1]
      - *axis
  - seed: 1

prior: &prior !stonesoup.types.state.GaussianState
  - state_vector: [0, 0, 0, 0]
  - covar: [[90000, 0, 0, 0], [0, 25, 0, 0], [0, 0, 90000, 0], [0, 0, 0, 25]]
  - timestamp: 2025-01-01 00:00:00

truth: &truth !stonesoup.simulator.simple.MultiTargetGroundTruthSimulator
  - transition_model: *motion
  - initial_state: *prior
  - number_steps: 30
  - birth_rate: 0.2
  - death_probability: 0.01
  - initial_number_targets: 3
  - seed: 1

radars:
  - &west !stonesoup.sensor.radar.radar.RadarBearingRange
    - position_mapping: [0, 2]
    - noise_covar: &noise !numpy.ndarray [[0.00001, 0], [0, 4]]
    - ndim_state: 4
    - seed: 2
  - &south !stonesoup.sensor.radar.radar.RadarBearingRange
    - position_mapping: [0, 2]
    - noise_covar: *noise
    - ndim_state: 4
    - seed: 3

simulator: &simulator !stonesoup.simulator.platform.PlatformDetectionSimulator
  - groundtruth: *truth
  - platforms_detectable: false
  - platforms:
      - !stonesoup.platform.base.FixedPlatform
        - states: [!stonesoup.types.state.State [state_vector: [-1500, 0, 0, 0]]]
        - position_mapping: [0, 2]
        - sensors: [*west]
      - !stonesoup.platform.base.FixedPlatform
        - states: [!stonesoup.types.state.State [state_vector: [0, 0, -1500, 0]]]
        - position_mapping: [0, 2]
        - sensors: [*south]

# The radars as they are: their rates are learnt.
sensors: &sensors [*west, *south]

updater: &updater !stonesoup.updater.kalman.ExtendedKalmanUpdater [measurement_model: null]

tracker: !stonesoup.tracker.simple.MultiTargetTracker
  # The simulator yields one radar at a time; the feeder pools them.
  - detector: !stonesoup_msab.ScanFeeder {reader: *simulator, sensors: *sensors}
  - initiator: !stonesoup_msab.GaussianGibbsInitiator
      {sensors: *sensors, prior_state: *prior, transition_model: *motion}
  - deleter: !stonesoup.deleter.time.UpdateTimeStepsDeleter [time_steps_since_update: 2]
  - updater: !stonesoup_msab.MultiSensorUpdater {updater: *updater}
  - data_associator: !stonesoup_msab.MultiSensorAssociator
      hypothesiser: !stonesoup_msab.MultiSensorHypothesiser
        sensors: *sensors
        updater: *updater
        predictor: !stonesoup.predictor.kalman.KalmanPredictor [transition_model: *motion]

metric_manager: !stonesoup.metricgenerator.manager.MultiManager
  - generators:
      - !stonesoup.metricgenerator.ospametric.GOSPAMetric
        - p: 1
        - c: 20
        - measure: &place !stonesoup.measures.state.Euclidean [mapping: [0, 2]]
      - !stonesoup_msab.OSPA2Metric {p: 1, c: 20, measure: *place}
