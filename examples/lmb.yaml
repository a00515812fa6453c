# The LMB tracker on the harbour files, scored against their truth:  msab run examples/lmb.yaml
# Paths are relative to this file. The state is (x, vx, y, vy).
sensors: &sensors
  - !stonesoup_msab.SensorModel
    name: radar
    prob_detect: 0.9
    clutter_spatial_density: 0.0018  # 2 a scan, over 1.57 rad by 700 m
    field_of_view: !stonesoup_msab.FieldOfView {max_range: 700}
    measurement_model: !stonesoup.models.measurement.nonlinear.CartesianToBearingRange
      - ndim_state: 4
      - mapping: [0, 2]
      - noise_covar: [[0.0001, 0], [0, 9]]
  - !stonesoup_msab.SensorModel
    name: camera
    prob_detect: 0.9
    clutter_spatial_density: 0.32  # 0.5 a scan, over 1.57 rad
    measurement_model: !stonesoup.models.measurement.nonlinear.Cartesian2DToBearing
      - ndim_state: 4
      - mapping: [0, 2]
      - noise_covar: [[0.000025]]
      - translation_offset: !stonesoup.types.array.StateVector [600, -50]
  - !stonesoup_msab.SensorModel
    name: lidar
    prob_detect: 0.95
    clutter_spatial_density: 6.7e-6  # 0.5 a scan, over 300 m by 250 m
    field_of_view: !stonesoup_msab.FieldOfView
      polygon: [[150, 200], [450, 200], [450, 450], [150, 450]]
    measurement_model: !stonesoup.models.measurement.linear.LinearGaussian
      - ndim_state: 4
      - mapping: [0, 2]
      - noise_covar: [[2.25, 0], [0, 2.25]]

tracker: !stonesoup_msab.LMBTracker  # or GLMBTracker
  detector: !stonesoup_msab.CSVScanReader {path: harbour/detections.csv, sensors: *sensors}
  prob_survival: 0.99
  transition_model: !stonesoup.models.transition.linear.CombinedLinearGaussianTransitionModel
    - model_list:
        - &axis !stonesoup.models.transition.linear.ConstantVelocity [noise_diff_coeff: 0.1]
        - *axis
  initiator: !stonesoup_msab.GaussianGibbsInitiator  # or MonteCarloGibbsInitiator
    sensors: *sensors
    birth_rate: 0.05
    initial_targets: 2
    prior_state: !stonesoup_msab.UniformPrior
      bounds: [[0, 600], [0, 600]]
      mapping: [0, 2]
      rest: !stonesoup.types.state.GaussianState  # velocity
        - state_vector: [0, 0]
        - covar: [[49, 0], [0, 49]]

truth: !stonesoup.reader.generic.CSVGroundTruthReader
  - path: harbour/truth.csv
  - state_vector_fields: [x, y]
  - time_field: time
  - timestamp: true
  - path_id_field: id

metric_manager: !stonesoup.metricgenerator.manager.MultiManager
  - generators:
      - !stonesoup_msab.OSPA2Metric
        p: 1
        c: 20
        measure: !stonesoup.measures.state.Euclidean [mapping: [0, 2], mapping2: [0, 1]]
      - !stonesoup_msab.CardinalityMetric {}
