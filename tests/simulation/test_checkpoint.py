import json
import shutil
import subprocess
import sys
from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from countrate import CountrateError
from countrate.simulation import Analysis, Scenario, paper_scenario, run

SCENARIO = Scenario("one", n=40, rates=(2, 1), dispersion=0.5)
#: Saves after every batch, and waits to be killed as the second scenario's second batch begins.
VICTIM = """
import sys, time
from countrate.simulation import Scenario, checkpoint, run, study, workers
checkpoint._SECONDS_BETWEEN_SAVES = 0
def perform(task):
    if task.scenario.name == "two" and task.start:
        print("waiting", flush=True)
        time.sleep(300)
    return study.perform(task)
workers.perform = perform
scenarios = [Scenario(name, n=40, rates=(2, 1), dispersion=0.5) for name in ("one", "two")]
run(scenarios, reps=600, workers=1, checkpoint=sys.argv[1], progress=False)
"""


class Counting:
    """An executor that counts the trials it is given."""

    trials = 0

    def submit(self, function, task):
        self.trials += task.size
        future = Future()
        future.set_result(function(task))
        return future


def quietly(scenarios=SCENARIO, methods=None, **options):
    return run(scenarios, methods, **{"reps": 30, "progress": False} | options)


def test_a_killed_run_resumes_and_ends_with_the_same_table(tmp_path):
    path = tmp_path / "study.json"
    with subprocess.Popen([sys.executable, "-c", VICTIM, path], stdout=subprocess.PIPE) as victim:
        try:
            assert victim.stdout.readline().strip() == b"waiting"
        finally:
            victim.kill()
    scenarios, executor = [replace(SCENARIO, name="two"), SCENARIO], Counting()
    resumed = quietly(scenarios, reps=600, checkpoint=path, executor=executor)
    assert executor.trials == 350
    pd.testing.assert_frame_equal(resumed, quietly(scenarios, reps=600), check_exact=True)
    assert list(tmp_path.iterdir()) == [path]


def test_an_interrupted_run_keeps_what_it_finished(tmp_path):
    class Interrupted(Counting):
        def submit(self, function, task):
            future = super().submit(function, task)
            if task.start:
                future = Future()
                future.set_exception(KeyboardInterrupt())
            return future

    options, executor = {"reps": 600, "checkpoint": tmp_path / "study.json"}, Counting()
    with pytest.raises(KeyboardInterrupt):
        quietly(executor=Interrupted(), **options)
    assert quietly(executor=executor, **options).equals(quietly(reps=600))
    assert executor.trials == 350


def test_a_stored_checkpoint_of_format_1_still_resumes(tmp_path):
    # Never remake this file: it stands for those that users hold.
    path = shutil.copy(Path(__file__).with_name("checkpoint_v1.json"), tmp_path)
    scenarios, executor = [paper_scenario("C", n=100, rho=0.5), paper_scenario("I")], Counting()
    resumed = quietly(scenarios, reps=600, checkpoint=path, executor=executor)
    assert executor.trials == 350
    pd.testing.assert_frame_equal(resumed, quietly(scenarios, reps=600), rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "seed was 0 and is now 1"),
        ({"reps": 31}, "reps was 30 and is now 31"),
        ({"alpha": 0.1}, "alpha was 0.05"),
        ({"alternative": "less"}, "alternative was 'two-sided'"),
        ({"scenarios": replace(SCENARIO, dispersion=0.500001)}, "scenarios differ in 'one'"),
        ({"scenarios": [SCENARIO, replace(SCENARIO, name="two")]}, "scenarios differ in 'two'"),
        ({"methods": {"m": Analysis(cov_type="jackknife")}}, "methods differ in 'm'"),
    ],
)
def test_other_settings_are_refused_and_the_file_is_kept(tmp_path, change, message):
    options = {"methods": {"m": Analysis()}, "checkpoint": tmp_path / "study.json"}
    quietly(**options)
    before = options["checkpoint"].read_bytes()
    with pytest.raises(CountrateError, match=f"from other settings.*{message}"):
        quietly(**options | change)
    assert options["checkpoint"].read_bytes() == before


def test_a_function_is_known_by_what_it_gives(tmp_path):
    def study(longest, p_value):
        scenario = replace(SCENARIO, followup=lambda rng, size: rng.uniform(1, longest, size))
        result = {"estimate": 1, "conf_low": 0, "conf_high": float("inf"), "p_value": p_value}
        return quietly(scenario, {"m": lambda trial: result}, checkpoint=tmp_path / "study.json")

    assert study(2, 0.5).equals(study(2, 0.5))
    with pytest.raises(CountrateError, match="scenarios differ in 'one'"):
        study(3, 0.5)
    with pytest.raises(CountrateError, match="'m' now gives other results"):
        study(2, 0.01)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:-20], "damaged"),
        (lambda text: "id,count\n1,2\n", "not a checkpoint"),
        (lambda text: text.replace('"trials": 30', '"trials": 3'), "damaged"),
        (lambda text: json.dumps(json.loads(text) | {"version": 2}), "has format 2"),
    ],
)
def test_another_file_is_refused_and_kept(tmp_path, spoil, message):
    path = tmp_path / "study.json"
    quietly(checkpoint=path)
    path.write_text(spoilt := spoil(path.read_text()))
    with pytest.raises(CountrateError, match=message):
        quietly(checkpoint=path)
    assert path.read_text() == spoilt


def test_a_path_that_cannot_be_written_fails_before_the_work(tmp_path):
    executor = Counting()
    with pytest.raises(CountrateError, match="Cannot write the checkpoint"):
        quietly(checkpoint=tmp_path / "missing" / "study.json", executor=executor)
    assert executor.trials == 0
