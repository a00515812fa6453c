"""``msab run`` with several trackers, and with stock writers."""

import re
from pathlib import Path

import pytest
from stonesoup.serialise import YAML

from recordings import scores
from stonesoup_msab.cli import main

ROOT = Path(__file__).parents[2]
WORLD = """
motion: &motion !stonesoup.models.transition.linear.CombinedLinearGaussianTransitionModel
  - model_list: [&v !stonesoup.models.transition.linear.ConstantVelocity [noise_diff_coeff: 1], *v]
scene: &scene !stonesoup.types.state.GaussianState
  - state_vector: [0, 0, 0, 0]
  - covar: [[40000, 0, 0, 0], [0, 9, 0, 0], [0, 0, 40000, 0], [0, 0, 0, 9]]
  - timestamp: 2025-01-01 00:00:00
truth: &truth !stonesoup.simulator.simple.MultiTargetGroundTruthSimulator
  [transition_model: *motion, initial_state: *scene, number_steps: 8, birth_rate: 0,
   death_probability: 0, initial_number_targets: 2]
model: &model !stonesoup.models.measurement.linear.LinearGaussian
  [ndim_state: 4, mapping: [0, 2], noise_covar: [[1, 0], [0, 1]]]
feed: &feed !stonesoup.simulator.simple.SimpleDetectionSimulator
  [groundtruth: *truth, measurement_model: *model, detection_probability: 1, clutter_rate: 0,
   meas_range: &range !numpy.ndarray [[-999, 999], [-999, 999]]]
second: &second !stonesoup.simulator.simple.SimpleDetectionSimulator
  [groundtruth: *truth, measurement_model: *model, detection_probability: 1, clutter_rate: 0,
   meas_range: *range]
sensors: &sensors
  - !stonesoup_msab.SensorModel
    {name: a, measurement_model: *model, prob_detect: 0.99, clutter_spatial_density: 1.0e-10}
births: &births !stonesoup_msab.GaussianGibbsInitiator {sensors: *sensors, prior_state: *scene}
updater: &updater !stonesoup.updater.kalman.KalmanUpdater [measurement_model: *model]
"""
OWN = """
import stonesoup_msab

class Never(stonesoup_msab.GaussianGibbsInitiator):
    def births(self, *arguments):
        return []
"""


def ours(name, detector="*feed", births="*births"):
    parts = f"detector: {detector}, transition_model: *motion, initiator: {births}"
    return f"{name}: &{name} !stonesoup_msab.LMBTracker {{{parts}}}\n"


def stock(name):
    return f"""{name}: !stonesoup.tracker.simple.MultiTargetTracker
  - detector: *feed
  - initiator: *births
  - updater: *updater
  - deleter: !stonesoup.deleter.time.UpdateTimeStepsDeleter [time_steps_since_update: 3]
  - data_associator: !stonesoup.dataassociator.neighbour.GNNWith2DAssignment
    - hypothesiser: !stonesoup.hypothesiser.distance.DistanceHypothesiser
      - predictor: !stonesoup.predictor.kalman.KalmanPredictor [transition_model: *motion]
      - updater: *updater
      - measure: !stonesoup.measures.state.Mahalanobis []
"""


def metrics(*keys):
    measure = "measure: !stonesoup.measures.state.Euclidean [mapping: [0, 2]]"
    kind = "!stonesoup.metricgenerator.ospametric.OSPAMetric"
    listed = ", ".join(f"{kind} [p: 1, c: 20, {measure}, tracks_key: {key}]" for key in keys)
    return f"scores: !stonesoup.metricgenerator.manager.MultiManager [generators: [{listed}]]\n"


def run(folder, *entries, flags=()):
    (folder / "a.yaml").write_text(WORLD + "".join(entries))
    return main(["run", str(folder / "a.yaml"), *flags])


@pytest.mark.filterwarnings("ignore:sensor 'a'")  # To the blind one, all is clutter.
def test_each_tracker_is_scored_alone_on_the_same_unseeded_world(tmp_path, capsys):
    (tmp_path / "own_rules.py").write_text(OWN)
    never = "!stonesoup_msab:own_rules.Never {sensors: *sensors, prior_state: *scene}"
    trackers = [
        ours("tracker"),
        ours("twin", "!stonesoup_msab.ScanFeeder {reader: *feed}"),
        ours("other", "*second"),
        ours("blind", births=never),
        stock("stock"),
        stock("again"),
        "smooth: !stonesoup_msab.HindsightTracker {tracker: *tracker}\n",
    ]
    keys = "tracks", "twin", "other", "blind", "stock", "again", "smooth"
    assert run(tmp_path, *trackers, metrics(*keys)) == 0
    printed, errors = capsys.readouterr()
    score = scores(printed)
    assert score["tracker"] == score["twin"] != score["other"] and score["stock"] == score["again"]
    assert score.pop("blind") == 20 and len(score) == 6 and max(score.values()) < 8
    assert len(re.findall(r"^\w+: 8 scans, \d tracks, in \S+ s$", printed, re.M)) == 7
    assert not errors


def test_a_tracker_may_be_scored_against_another(tmp_path, capsys):
    assert run(tmp_path, ours("a"), ours("b"), metrics("a, truths_key: b")) == 0
    assert scores(capsys.readouterr().out) == {"a": 0}


@pytest.mark.parametrize(
    "entries, message",
    [
        ([ours("tracker"), ours("paper"), metrics("papre")], "'papre' names no tracker.*'paper'"),
        ([ours("a"), ours("b"), metrics("tracks")], "'tracks' names no tracker"),
        ([ours("a"), ours("b").replace("msab.LMB", "msb.LMB"), metrics("b")], "'b' names no"),
        ([ours("a"), ours("b", "null")], "needs a b, with a detector"),
        ([ours("a", births="!stonesoup_msab:no_such.Rule {}")], "line .*no_such"),
    ],
)
def test_what_would_give_a_false_table_is_refused(entries, message, tmp_path, capsys):
    assert run(tmp_path, *entries) == 1
    printed, errors = capsys.readouterr()
    assert re.search(message, errors) and not printed


@pytest.mark.parametrize("others", [[], [ours("a", "*second"), ours("b")]])
def test_stone_soups_writer_gets_each_step_as_it_was(others, tmp_path):
    writer = """writer: !stonesoup.writer.yaml.YAMLWriter
  [path: out.yaml, tracks_source: *tracker, detections_source: *feed, groundtruth_source: *truth]
"""
    assert run(tmp_path, *others, ours("tracker"), writer) == 0
    steps = list(YAML().load_all(tmp_path / "out.yaml"))
    assert [max(map(len, step["groundtruth_paths"])) for step in steps] == list(range(1, 9))
    for step in steps:
        assert {detection.timestamp for detection in step["detections"]} == {step["time"]}
        assert all(track.metadata["existence_probability"] > 0.5 for track in step["tracks"])
    assert steps[-1]["tracks"]


def test_each_tracker_has_its_own_file(tmp_path):
    writer = "w: !stonesoup_msab.CSVTrackWriter {tracker: *b, path: b.csv}\n"
    assert run(tmp_path, ours("tracker"), ours("b"), writer, flags=["-o", f"{tmp_path}/a.csv"]) == 0
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text()
    assert len((tmp_path / "a.csv").read_text().splitlines()) > 10


FILE = "file: &file !stonesoup_msab.CSVScanReader {path: in.csv, sensors: *sensors}\n"


def writer(name, path, more=""):
    return f"to_{name}: !stonesoup_msab.CSVTrackWriter {{tracker: *{name}, path: {path}{more}}}\n"


def staggered(folder):
    rows = (f"{t + n / 10},a,{50 * n + t},{t % 3 / 2}\n" for t in range(20) for n in range(3))
    (folder / "in.csv").write_text("time,sensor,x,y\n" + "".join(rows))


def test_sharing_a_file_changes_no_trackers_outputs(tmp_path):
    staggered(tmp_path)
    assert run(tmp_path, FILE, ours("one", "*file"), writer("one", "alone.csv")) == 0
    inner = "{detector: *file, transition_model: *motion, initiator: *births}"
    inner = f"!stonesoup_msab.LMBTracker {inner}"
    windowed = f"!stonesoup_msab.WindowedTracker {{workers: 1, tracker: {inner}}}"
    writers = writer("one", "one.csv", ", associations: rows.csv"), writer("two", "two.csv")
    assert run(tmp_path, FILE, ours("one", "*file"), f"two: &two {windowed}\n", *writers) == 0
    alone, one, two = ((tmp_path / f"{n}.csv").read_text() for n in ("alone", "one", "two"))
    assert alone == one == two and one.count(",T") > 110  # Two scans a period.
    assert (tmp_path / "rows.csv").read_text().count(",T") >= 55


def test_one_failure_replaces_no_trackers_file(tmp_path):
    staggered(tmp_path)
    (tmp_path / "one.csv").write_text("earlier")
    writers = writer("one", "one.csv"), writer("two", "two.csv", ", mapping: [0, 9]")
    assert run(tmp_path, FILE, ours("one", "*file"), ours("two", "*file"), *writers) == 1
    assert (tmp_path / "one.csv").read_text() == "earlier"
    assert not [*tmp_path.glob("unfinished*")]


def test_a_stock_readers_file_is_not_overwritten(tmp_path, capsys):
    (path := tmp_path / "true.csv").write_text("t,id,x,y\n0,a,1,2\n")
    truth = """other: !stonesoup.reader.generic.CSVGroundTruthReader
  [path: true.csv, state_vector_fields: [x, y], time_field: t, path_id_field: id]\n"""
    assert run(tmp_path, truth, ours("tracker"), flags=["-o", str(path)]) == 1
    assert "is also an input" in capsys.readouterr().err and path.read_text().endswith("1,2\n")
