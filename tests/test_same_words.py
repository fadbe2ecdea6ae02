"""An argument means what was written: as an object, as a dictionary, in a YAML file and on the command line."""

import copy
import logging
import pickle
from dataclasses import asdict, fields, replace

import numpy as np
import pytest
import torch
import yaml

from cfbeam import (
    CSI,
    RF,
    Array,
    Channels,
    Clusters,
    Cooperative,
    Energy,
    InputError,
    InputWarning,
    Power,
    Radio,
    api,
    dft_codebook,
    draw_channels,
    evaluate,
    load_channels,
    solve,
)
from cfbeam.errors import note_once
from cfbeam.methods.files import method_files
from cfbeam.runs.tasks import simulate
from cfbeam.settings import written_in

OTHER_VALUES = {
    RF: {"mode": ["naive", "pooled", "smart", "digital"], "chains": [3], "offset": [0.5], "rule": ["published"]},
    Clusters: {"mode": ["user_centric", "dcc"], "aps": [2]},
    Power: {"mode": ["fractional"], "exponent": [1.0]},
    CSI: {"mode": ["pilots"], "power_dbm": [10.0], "length": [2], "coherence": [300], "estimator": ["ls"]},
    Cooperative: {"power": ["ap"], "objective": ["max_min"], "robust": [False]},
    Energy: {"chain_w": [1.0], "sleep_w": [0.1], "price": ["auto"], "efficiency": [0.5]},
}
OWN = {
    "defaults": ["small_cells"],
    "precoder": "cooperative",
    "rf": {"name": "naive", "chains": 3},
    "power.exponent": 1.0,
    "csi": {"name": "pilots", "power_dbm": 10.0, "length": 2, "coherence": 300, "estimator": "ls"},
    "cooperative": {"power": "ap", "objective": "max_min", "robust": False},
    "energy": {"chain_w": 1.0, "sleep_w": 0.1, "efficiency": 0.5},
}
CHANNELS = draw_channels("L5K4M8", 2)


def drawn_words(random):
    """For some option objects, some of their fields. Half of the values are the defaults."""
    words = {}
    for kind, choices in OTHER_VALUES.items():
        names = [name for name in choices if random.random() < 0.4]
        if names and random.random() < 0.6:
            others = {name: choices[name][random.integers(len(choices[name]))] for name in names}
            words[kind] = {name: getattr(kind, name) if random.random() < 0.5 else others[name] for name in names}
    return words


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cfbeam.InputWarning")
@pytest.mark.parametrize("base", [*method_files([]), "own"])
def test_the_same_words_give_the_same_method(command, monkeypatch, tmp_path, base):
    (tmp_path / "method").mkdir()
    (tmp_path / "method/own.yaml").write_text(yaml.dump(OWN))
    named, random = tmp_path / "method/own.yaml" if base == "own" else base, np.random.default_rng(list(base.encode()))
    planned, blocks = [], 2 if base == "fair" else None
    channels = draw_channels("L5K4M8", 2, blocks=blocks)
    monkeypatch.setattr(api, "_run", lambda channels, method, *_: method.settings)

    def plan_only(job):
        try:
            planned.append(simulate.plan_simulation(job.config, job.given)[0].method.settings)
        except InputError:
            planned.append("refused")

    def by_library(method, keywords):
        try:
            return solve(channels, method=method, **keywords)
        except InputError:
            return "refused"

    monkeypatch.setattr(simulate, "run", plan_only)
    compared = 0
    while compared < 2:
        words = drawn_words(random)
        typed = {
            kind.section if name == "mode" else f"{kind.section}.{name}": value
            for kind, own in words.items()
            for name, value in own.items()
        }
        (tmp_path / "method/changed.yaml").write_text(yaml.dump({"defaults": [base], **typed}))
        line = f"network=L5K4M8 blocks={blocks or 'null'} --config-dir {tmp_path}"
        command(
            f"{line} method={base}", *(f"{key}={'null' if value is None else value}" for key, value in typed.items())
        )
        command(f"{line} method=changed")
        found = [
            *planned[-2:],
            by_library(named, {kind.section: kind(**own) for kind, own in words.items()}),
            by_library(named, {kind.section: replace(kind(), **own) for kind, own in words.items()}),
            by_library(named, {kind.section: own for kind, own in words.items()}),
            by_library(tmp_path / "method/changed.yaml", {}),
        ]
        assert found == found[:1] * 6, typed
        if found[0] != "refused":
            compared += 1
            for key, value in typed.items():
                assert value is None or found[0].get(key, found[0].get(f"{key}.name", value)) == value


def test_an_option_at_its_default_only_tunes_a_named_method():
    assert (solve(CHANNELS, method="small_cells", clusters=Clusters(aps=4)).serves.sum(1) == 4).all()
    assert solve(CHANNELS, method="user_centric", power=Power(exponent=0.5)) == solve(CHANNELS, method="user_centric")
    with pytest.warns(InputWarning, match="clusters.aps has no effect"):
        assert solve(CHANNELS, method="user_centric", clusters=Clusters("all", 3)).serves is None


@pytest.mark.parametrize(
    ("options", "mode"),
    [(Clusters(aps=4), "user_centric"), (Power(exponent=0.5), "fractional"), (RF(chains=2), "naive or pooled")],
)
def test_an_option_without_its_mode_is_pointed_out_even_at_its_default(options, mode):
    with pytest.warns(InputWarning, match=f"has no effect.*the mode {mode}"):
        solve(CHANNELS, **{options.section: options})


def test_a_default_that_an_object_shows_and_a_method_overrules_gets_a_note(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("cfbeam"), "handlers", [caplog.handler])
    note_once.cache_clear()
    solve(CHANNELS, method="small_cells", clusters=Clusters(aps=2))
    assert not caplog.text
    assert (solve(CHANNELS, method="small_cells", clusters=Clusters("user_centric")).serves.sum(1) == 1).all()
    assert "does not name aps, so the method's aps=1 stays" in caplog.text


def test_what_was_written_survives_copies():
    options = Clusters(aps=4)
    for same in (copy.deepcopy(options), pickle.loads(pickle.dumps(options)), replace(options)):
        assert written_in(same) == {"aps": 4}
    assert written_in(replace(options, aps=3)) == {"aps": 3}
    assert written_in(replace(options, mode="all")) == asdict(options) == {"mode": "all", "aps": 4}
    assert [item.name for item in fields(options)] == list(written_in(Clusters("dcc", 2))) == ["mode", "aps"]


def test_null_overrides_a_methods_file(tmp_path):
    (tmp_path / "mine.yaml").write_text("scaling: average")
    drops = draw_channels("L2K2M4", 2, blocks=3)
    assert solve(drops, precoder="mmse", method=tmp_path / "mine.yaml", scaling=None) == solve(drops, precoder="mmse")


def test_the_estimators_array_is_the_one_written():
    planar = replace(CHANNELS, array={"rows": 2})
    usual, linear = (solve(planar, csi=CSI("pilots", **shape)).h_estimate for shape in ({}, {"rows": 1}))
    assert torch.equal(linear, solve(CHANNELS, csi="pilots").h_estimate) and not torch.equal(linear, usual)
    assert torch.equal(solve(CHANNELS, csi={"mode": "pilots", "rows": 2}).h_estimate, usual)


@pytest.mark.filterwarnings("error")
def test_a_dictionary_changes_only_what_it_names_in_a_channels_radio(command):
    drawn = draw_channels("L2K2M4", 2, "rayleigh", radio={"tx_power_dbm": 20})
    assert drawn.stream_snr[0, 0].sum() == pytest.approx(100 / 10 ** ((-174 + 10 * np.log10(20e6) + 7) / 10))
    run = command("network=L2K2M4 realizations=2 channel=rayleigh radio.tx_power_dbm=20")
    np.testing.assert_array_equal(run.results["rates"], solve(drawn).rates)
    assert draw_channels("L2K2M4", 2, "rayleigh", radio=Radio(20, 20e6, noise_figure_db=7)) == drawn
    with pytest.warns(InputWarning, match=r'bandwidth_hz is 8.5e\+08 and not 2e\+07.*radio=\{"tx_power_dbm": 23\}'):
        whole = draw_channels("L2K2M4", 2, "rayleigh", radio=Radio(tx_power_dbm=23))
    assert whole.stream_snr[0, 0, 0] == Radio(23).stream_snr(2)


@pytest.mark.filterwarnings("error")
def test_files_and_codebooks_take_dictionaries_too(tmp_path):
    np.savez(tmp_path / "h.npz", h=CHANNELS.h, stream_snr=1e10, tx_power_dbm=30)
    for radio, array in [({"bandwidth_hz": 1e8}, {"rows": 2}), (Radio(bandwidth_hz=1e8), Array(2))]:
        loaded = load_channels(tmp_path / "h.npz", radio=radio, array=array)
        assert loaded == Channels(CHANNELS.h, 1e10, tx_power_dbm=30, bandwidth_hz=1e8, array=Array(rows=2))
    assert torch.equal(dft_codebook(8, {"rows": 2}), dft_codebook(8, rows=2))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: draw_channels("L1K1M2", 1, radio={"tx_power": 3}), "did you mean radio.tx_power_dbm"),
        (lambda: draw_channels("L1K1M2", 1, radio=23), r"give Radio\(...\), or a dictionary"),
        (lambda: draw_channels("L1K1M2", 1, array={"row": 2}), "did you mean array.rows"),
        (lambda: solve(CHANNELS, rf={"mode": "naive", "name": "smart"}), "give only one"),
    ],
)
def test_a_dictionary_is_checked(call, words):
    with pytest.raises(InputError, match=words):
        call()


@pytest.mark.parametrize("text", ["", "# Not saved yet.\n", "\ufeff\n---\n", "{}", "defaults: []"])
def test_an_empty_method_is_refused(refused, tmp_path, text):
    (tmp_path / "own/method").mkdir(parents=True)
    (tmp_path / "own/method/mine.yaml").write_text(text, encoding="utf-8")
    refused("method=mine --config-dir own", "mine.yaml holds no settings")
    with pytest.raises(InputError, match="holds no settings"):
        solve(CHANNELS, method=tmp_path / "own/method/mine.yaml")


def test_evaluate_can_leave_the_blocks_out():
    drops = draw_channels("L2K2M4", 2, blocks=3)
    whole = solve(drops, csi="pilots")
    lean = evaluate(drops, whole.beams, csi="pilots", keep_blocks=False)
    assert torch.equal(lean.rates, whole.rates) and lean.precoders is lean.h is None
