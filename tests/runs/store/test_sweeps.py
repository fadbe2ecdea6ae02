"""A sweep in a folder that has held another: what is computed, what is kept, and what is printed."""

import json
import sys

import numpy as np
import pytest
from helpers import assert_same_results, rows_of

from cfbeam.compute.lock import locked
from cfbeam.runs.store.results import SavedBatches
from cfbeam.runs.tasks import simulate

pytestmark = pytest.mark.slow  # Each runs several sweeps.

SMALL = "-m network=L2K2M4 realizations=6"


@pytest.fixture
def computed(monkeypatch):
    """The method, the power and the first realization of every run that is worked on."""
    seen, solve = [], simulate.solve_batches

    def watched(plan, first, *more):
        seen.append((plan.settings["method"], plan.settings["radio"]["tx_power_dbm"], first))
        return solve(plan, first, *more)

    monkeypatch.setattr(simulate, "solve_batches", watched)
    return seen


def results(sweep, job):
    return dict(np.load(sweep.folder / f"{job}/results.npz"))


def column(sweep, name):
    return [row[name] for row in rows_of(sweep.folder / "report.csv")]


def test_a_new_point_and_a_new_method_are_all_that_is_computed(command, computed):
    first = command(f"{SMALL} method=paper,local radio.tx_power_dbm=15,25,35", into="sweep")
    (first.folder / "1/notes.txt").write_text("Mine.")
    computed.clear()
    line = f"{SMALL} method=paper,small_cells,local radio.tx_power_dbm=15,20,25.0,35"
    grown = command(line, into="sweep")
    assert [run[:2] for run in computed] == [
        ("paper", 20),
        *(("small_cells", p) for p in (15, 20, 25, 35)),
        ("local", 20),
    ]
    fresh = command(line)
    for job in range(12):
        assert_same_results(results(grown, job), results(fresh, job))
    assert column(grown, "sum_rate") == column(fresh, "sum_rate") and (grown.folder / "2/notes.txt").exists()
    assert {path.name for path in grown.folder.iterdir() if path.is_dir()} == set(map(str, range(12)))


def test_runs_that_leave_the_sweep_leave_its_report_and_come_back(command, computed):
    whole = column(command(f"{SMALL} radio.tx_power_dbm=15,25,35", into="sweep"), "sum_rate")
    smaller = command(f"{SMALL} radio.tx_power_dbm=35,45 overwrite=true", into="sweep")
    assert [run[1] for run in computed[3:]] == [35, 45] and "(2) are in sweep/earlier" in smaller.err
    for report in (smaller, command("task=report path=sweep")):
        assert column(report, "radio.tx_power_dbm") == ["35.0", "45.0"]
    assert sorted(column(command("task=report path=sweep/earlier"), "sum_rate")) == sorted(whole[:2])
    again = command(f"{SMALL} radio.tx_power_dbm=15,25,35,45", into="sweep")
    assert len(computed) == 5 and column(again, "sum_rate")[:3] == whole and not (again.folder / "earlier").exists()


def test_a_refused_job_shows_no_old_numbers_and_costs_no_run(command, computed):
    command(f"{SMALL} algo.inits=1,2,3", into="sweep")
    refused = command(f"{SMALL} algo.inits=0,1", into="sweep", code=1)
    assert column(refused, "state") == ["finished", "failed"] and column(refused, "sum_rate")[1] == ""
    for folder in (refused.folder / "0", *refused.folder.glob("earlier/*")):
        (folder / "notes.txt").write_text(folder.parent.name)
    assert column(command(f"{SMALL} algo.inits=3,2,1", into="sweep"), "state") == ["finished"] * 3
    assert len(computed) == 3 and {path.read_text() for path in refused.folder.glob("0/notes*")} == {"sweep", "earlier"}


def test_a_run_that_no_longer_holds_is_not_shown(command, computed, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "loaded.py").write_text("import numpy\nrule = lambda c: c.stream_snr * float(numpy.load('share.npy'))")
    line = f"{SMALL} power=equal,loaded.rule"
    np.save("share", 1.0)
    command(line, into="sweep")
    np.save("share", 0.5)
    assert column(command(line, into="sweep", code=1), "state") == ["finished", "failed"]
    np.save("share", 1.0)
    assert column(command(line, into="sweep"), "state") == ["finished"] * 2 and len(computed) == 2
    del sys.modules["loaded"]


@pytest.mark.parametrize("more", ["", "hydra.job.chdir=true", "hydra.sweep.subdir=job${hydra.job.num}"])
def test_an_untouched_baseline_is_computed_once_even_when_it_is_overwritten(command, computed, more):
    line = f"{SMALL} method=paper,user_centric power.exponent=0,0.5,1 {more}"
    for overwrite in ("false", "true"):
        computed.clear()
        sweep = command(f"{line} overwrite={overwrite}", into="sweep")
        assert [run[0] for run in computed] == ["paper"] + ["user_centric"] * 3
        assert len(set(column(sweep, "sum_rate")[:3])) == 1 and not (sweep.folder / "earlier").exists()


def test_a_shared_run_takes_each_jobs_names_but_not_another_way_of_working(command, computed):
    sweep = command(f"{SMALL} method=small_cells,user_centric clusters.aps=1")
    assert len(computed) == 1 and column(sweep, "label") == ["Small cells", "User-centric (clusters.aps=1)"]
    assert column(command(f"{SMALL} batch_size=2,3"), "batch_size") == ["2", "3"] and len(computed) == 3


def test_a_stopped_job_goes_on_under_another_number(command, computed, monkeypatch):
    with monkeypatch.context() as patch:
        add = SavedBatches.add
        patch.setattr(SavedBatches, "add", lambda *arguments: (add(*arguments), sys.exit(143)))
        command(f"{SMALL} radio.tx_power_dbm=25 batch_size=2", into="sweep", code=143)
    grown = command(f"{SMALL} radio.tx_power_dbm=15,25", into="sweep")
    assert computed[1:] == [(None, 15, 0), (None, 25, 2)]
    assert_same_results(results(grown, 1), command(f"{SMALL[3:]} radio.tx_power_dbm=25").results)


def test_merged_shards_leave_with_their_jobs(command, computed):
    command(f"{SMALL} precoder=zf,mmse shards=2 shard=0,1", into="sweep")
    smaller = command(f"{SMALL} precoder=mmse shards=2 shard=0,1", into="sweep")
    assert column(smaller, "run") == ["2 shards from 0"] and len(computed) == 4


def test_a_folder_in_use_is_not_moved(command, computed):
    folder = command(f"{SMALL} seed=0,1", into="sweep").folder
    with locked(folder / ".lock"):
        assert "another sweep" in command(f"{SMALL} seed=1,0", into="sweep", code=2).err
    with locked(folder / "0/.lock"):
        assert "another run" in command(f"{SMALL} seed=2,1", into="sweep", code=1).err
    assert json.loads((folder / "0/summary.json").read_text())["settings"]["seed"] == 0


def test_parallel_jobs_share_their_runs_and_their_notes(process, tmp_path):
    pytest.importorskip("hydra_plugins.hydra_joblib_launcher")
    line = f"{SMALL} hydra/launcher=joblib hydra.launcher.n_jobs=2 method=disjoint power.exponent=0,0.5,1,2"
    out, err = (child := process(line)).communicate(timeout=240)
    assert child.returncode == 0 and err.count("no effect") == 1 and err.count("already finished") == 3, err
    assert "[4/4]" in err and "[HYDRA]" not in out + err
    assert len(list(tmp_path.glob("outputs/*/*/*/summary.json"))) == 4 and not list(tmp_path.rglob(".sweep-*"))


def test_a_sweep_prints_its_progress_each_note_once_and_its_table(command, computed):
    sweep = command(f"{SMALL} method=local,disjoint radio.tx_power_dbm=15,25,35 algo.inits=3")
    note, *progress = sweep.err.splitlines()
    assert note == "note: algo.inits has no effect in some or all of the jobs" and len(progress) == 6
    assert progress[4].startswith("[5/6] job 4 method=disjoint radio.tx_power_dbm=25: ")
    assert len(sweep.out.strip().splitlines()) == 1 + 6 + 1


def test_conflicts_are_counted_only_where_they_are_a_fault(command):
    allowed = command("network=L6K4M4 realizations=5 method=local")
    assert allowed.summary["bcc_violations"] == 1 and "conflicts" not in allowed.out
