import errno
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io
import torch
from helpers import conflicts

from cfbeam import RF, Radio, draw_channels, solve
from cfbeam.execution import batches
from cfbeam.runs.failures import describe
from cfbeam.runs.settings.schema import options
from cfbeam.search.catalog import SEARCHES

ROOT = Path(__file__).resolve().parents[2]


def test_a_run_writes_what_the_library_computes(command):
    run = command(
        "+network=L5K3M8 algo.bcc=none algo.inits=1 precoder=mmse rf=naive channel=wide channel.exponent=[2,3]",
        *("radio.tx_power_dbm=30", "seed=3", "realizations=50", "save_precoders=true", "save_mat=true"),
    )
    channels = draw_channels("L5K3M8", 50, "wide", exponent=(2, 3), radio=Radio(tx_power_dbm=30), seed=3)
    expected = solve(channels, precoder="mmse", bcc="none", inits=1, rf=RF("naive"), seed=3)
    for name in ("beams", "rates", "precoders"):
        np.testing.assert_array_equal(run.results[name], getattr(expected, name))

    summary = run.summary
    assert (summary["format"], summary["realizations"], summary["settings"]["algo"]["bcc"]) == (1, 50, "none")
    assert summary["sum_rate"]["mean"] == pytest.approx(expected.sum_rate.mean())
    assert summary["sum_rate"]["ci95"] == pytest.approx(2.0096 * expected.sum_rate.std().item() / 50**0.5, rel=1e-4)
    assert summary["upper_bound"]["mean"] == pytest.approx(expected.upper_bound.mean())
    assert summary["bcc_violations"] == conflicts(expected.beams) / 50 > 0
    assert summary["rf_chains_on"] == pytest.approx(2 / 3)
    assert 0 < summary["seconds"]["search"] < summary["seconds"]["total"]
    assert all(text in run.out for text in ("sum-rate", "upper bound", "95%-likely", "time", run.folder.name))

    matlab = scipy.io.loadmat(run.folder / "results.mat")
    np.testing.assert_array_equal(matlab["beams"], expected.beams)
    assert "0-based" in matlab["beam_numbering"][0]


@pytest.mark.parametrize("settings", ["rf=smart", "algo=geometry", "algo=linear_ii_dl"])
def test_saved_channels_can_be_read_back(command, settings):
    first = command(f"{settings} channel=published realizations=30 save_channels=true")
    again = command(f"{settings} channel=file channel.path={first.folder}/results.npz")
    np.testing.assert_array_equal(first.results["rates"], again.results["rates"])
    assert "unphysical" in first.err


@pytest.mark.parametrize(
    ("network", "count"), [("network=L4K4M4", 5000), ("+network=L30K25M64", 100), ("network=L2K2M2", 1000)]
)
def test_default_counts(command, network, count):
    assert command(f"{network} algo=disjoint_linear_dl").summary["realizations"] == count


def test_a_single_realization_has_no_interval(command):
    assert command("realizations=1").summary["sum_rate"]["ci95"] is None


def test_a_setting_without_effect_is_pointed_out(command):
    run = command("algo=disjoint_linear_dl +algo.inits=3 rf.chains=1 +seed=2 realizations=5")
    assert run.err == "".join(f"note: {key} has no effect with these settings\n" for key in ("algo.inits", "rf.chains"))


def test_help_lists_every_choice(command):
    text = command("--help").out
    assert options("algo") == sorted(SEARCHES)
    assert all(option in text for group in ("algo", "channel", "rf", "model") for option in options(group))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("+network=L2K9M8", ["more users (9) than beams (8)", "rf=pooled"]),
        ("+network=L0K2M8", ["network.aps=0", "at least 1"]),
        ("+network=L3K2", ["network=L3K2", "L3K2M8"]),
        ("+network=L9000K9000M90000", ["GiB", "smaller network"]),
        ("+algo.itres=3", ["algo.itres", "did you mean algo.iters"]),
        ("algo.itres=3", ["algo.itres", "did you mean algo.iters"]),
        ("+realisations=3", ["did you mean realizations"]),
        ("inits=3", ["did you mean algo.inits"]),
        ("radio=3", ["radio.tx_power_dbm"]),
        ("~seed", ["seed has no value"]),
        ("channel.path=x.npz", ["channel=file"]),
        ("algo=linear_ii_rat", ["did you mean linear_ii_rate"]),
        ("algo=refine,exhaustive", ["-m"]),
        ("algo", ["key=value"]),
        ("precoder=ZF", ["precoder=ZF", "mmse"]),
        ("task=trian", ["did you mean train"]),
        ("algo.bcc=yes", ["algo.bcc=yes", "full"]),
        ("algo.inits=0", ["algo.inits=0"]),
        ("algo.iters=1.5", ["algo.iters=1.5"]),
        ("realizations=0", ["realizations=0"]),
        ("seed=-1", ["seed=-1"]),
        ("batch_size=many", ['batch_size="many"']),
        ("threads=0", ["threads=0"]),
        ("save_channels=maybe", ["true or false"]),
        ("radio.bandwidth_hz=0", ["radio.bandwidth_hz=0"]),
        ("radio.tx_power_dbm=nan", ["radio.tx_power_dbm=nan"]),
        ("channel.distance_m=[9,3]", ["[low,high]"]),
        pytest.param(f"energy.ap_w={10**400}", ["energy.ap_w=1000", "give a number"], id="400 digits"),
        (f"rf.chains={10**20}", ["rf.chains", "at most"]),
        ("device=gpu", ["device=gpu", "cuda"]),
        (f"device=cuda:{torch.cuda.device_count()}", ["device=cpu"]),
        ("rf=naive rf.chains=3", ["rf.chains=3", "at most 2"]),
        ("rf=pooled algo=geometry", ["for each user", "algo=refine"]),
        ("shard=2 shards=2", ["count from 0"]),
        ("shards=9 realizations=3", ["at most 3"]),
        ("codebook.rows=3", ["divisor"]),
        ("+network=L4K4M8 algo=exhaustive", ["candidates", "1,000,000", "algo.max_candidates"]),
        ("+network=L7K2M8 algo=semicentralized", ["2,097,152 candidates"]),
        ("+network=L25K20M32 algo=semilinear_ii_rate", ["5.49e+26 candidates"]),
        ("+network=L25K20M32 realizations=10000 save_channels=true save_mat=true", ["save_mat", "limit"]),
        ("channel=file", ["channel.path"]),
        ("channel=file channel.path=absent.npz", ["absent.npz does not exist"]),
        ("algo=learned", ["algo.model"]),
        ("task=report", ["path="]),
        ("task=report path=.", ["holds no runs"]),
        ("task=reproduce figures=[3]", ["figures=[4,5]"]),
    ],
)
def test_bad_input(refused, line, words):
    refused(line, *words)


@pytest.mark.slow
def test_the_wheel_works_in_another_folder(tmp_path):
    source = tmp_path / "source"
    for name in ("cfbeam", "conf"):
        shutil.copytree(ROOT / name, source / name)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel"], cwd=source, check=True)
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    (tmp_path / "work").mkdir()
    script = (
        "import sys; sys.path.insert(0, '../site'); from cfbeam.runs import cli; "
        "from cfbeam.runs.settings import schema; "
        "assert schema.CONF.parts[-3:] == ('site', 'cfbeam', 'conf'); cli.main()"
    )
    subprocess.run([sys.executable, "-c", script, "engine=tensor"], cwd=tmp_path / "work", check=True)
    assert len(list(tmp_path.glob("work/outputs/*/*/summary.json"))) == 1


def test_a_users_own_settings_file(command, refused, tmp_path):
    path, text = tmp_path / "mine/network/cell.yaml", "# Malmö\naps: 2\nusers: 3\nantennas: 4\nrealizations: 5\n"
    path.parent.mkdir(parents=True)
    path.write_text(text, encoding="utf-8-sig")
    assert command("--config-dir mine network=cell").results["beams"].shape == (5, 2, 3)
    for encoding in ("utf-16", "cp1252"):
        path.write_text(text, encoding=encoding)
        refused("--config-dir mine network=cell", "network/cell", "UTF-8")


@pytest.mark.slow
def test_a_terminal_that_knows_only_ascii(process, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    run = process("realizations=5")
    out, err = run.communicate()
    assert run.returncode == 0 and " +/- " in out, err


@pytest.mark.slow
def test_a_reader_that_leaves_costs_no_result(process, tmp_path):
    run = process("-m seed=0,1 realizations=5 rf.chains=1 hydra.sweep.dir=sweep")
    run.stdout.close()
    run.stderr.close()
    assert run.wait() == 0 and (tmp_path / "sweep/report.html").exists()


def test_a_systems_error_gets_its_own_remedy():
    assert "space" in describe(OSError(errno.ENOSPC, "No room"))
    assert describe(OSError(errno.EIO, "Input/output error", "h.npy")) == "Input/output error (h.npy)"


def test_more_aps_for_a_user_than_there_are(command):
    many = command(f"realizations=5 clusters=user_centric clusters.aps={10**20}")
    np.testing.assert_array_equal(many.results["rates"], command("realizations=5").results["rates"])


def test_a_number_in_quotes_is_shown_as_text(refused):
    refused("algo.inits='2'", 'algo.inits="2"')


@pytest.mark.parametrize(("realizations", "rehearsed"), [(3, 3), (400, 100)])
def test_the_run_time_leaves_out_the_first_calls_warm_up(command, monkeypatch, realizations, rehearsed):
    # The clock is simulated: a realization takes 1 ms, and the first call 1 s more.
    clock, sizes, design = [0.0], [], batches.design

    def slow_at_first(channels, *more):
        clock[0] += 1e-3 * len(channels) + (not sizes)
        sizes.append(len(channels))
        return design(channels, *more)

    monkeypatch.setattr(batches, "design", slow_at_first)
    monkeypatch.setattr(batches, "time", SimpleNamespace(perf_counter=lambda: clock[0]))
    monkeypatch.setattr(batches, "_warm", set())
    for seed in (0, 1):
        run = command(f"realizations={realizations} engine=tensor seed={seed}")
        assert run.summary["seconds"]["search"] == pytest.approx(1e-3 * realizations)
    assert sizes == [rehearsed, realizations, realizations]
