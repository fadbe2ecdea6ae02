"""A user's own YAML files."""

import pytest
from helpers import assert_same_results

from cfbeam.records.presets import preset
from cfbeam.runs.settings.schema import GROUPS, options

PRESETS = {
    "network/cell": "aps: 5\nusers: 3\nantennas: 16",
    "network/wider": "antennas: 12",
    "channel/mine": "name: file\npath: h.npz",
    "channel/nameless": "path: h.npz",
    "channel/near": "distance_m: [20, 80]",
    "channel/street": "name: street\ndistance_m: [20, 80]",
    "channel/theirs": "defaults: [published]\nname: theirs\nexponent: 3",
    "channel/typo": "name: multipth",
    "channel/unknown": "distanse_m: 5",
    "algo/quick": "inits: 1",
    "rf/one": "name: naive\nchains: 1",
    "radio/low": "tx_power_dbm: 23",
    "experiment/large": "# @package _global_\ndefaults:\n  - override /network: L7K3M12\nprecoder: mmse",
}


@pytest.fixture(autouse=True)
def presets(tmp_path):
    for name, text in PRESETS.items():
        (tmp_path / "presets" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "presets" / f"{name}.yaml").write_text(text)


@pytest.mark.parametrize(
    ("line", "same"),
    [
        ("network=cell", "network=L5K3M16"),
        ("network=wider realizations=5", "network=L3K2M12 realizations=5"),
        ("channel=near channel.exponent=3", "channel.distance_m=[20,80] channel.exponent=3"),
        ("channel=street", "channel.distance_m=[20,80]"),
        ("channel=theirs", "channel=published channel.exponent=3"),
        ("algo=quick rf=one +radio=low", "algo.inits=1 rf=naive rf.chains=1 radio.tx_power_dbm=23"),
        ("+experiment=large", "network=L7K3M12 precoder=mmse"),
    ],
)
def test_what_a_preset_leaves_out_takes_the_default(command, line, same):
    run = command(f"--config-dir presets {line}")
    assert_same_results(run.results, command(same).results)
    assert "no effect" not in run.err


def test_a_preset_for_a_file(command, tmp_path):
    first = command("realizations=5 save_channels=true")
    (first.folder / "results.npz").rename(tmp_path / "h.npz")
    for name in ("mine", "nameless"):
        assert command(f"--config-dir presets channel={name}").summary["sum_rate"] == first.summary["sum_rate"]


def test_mistakes_in_a_preset(refused):
    refused("--config-dir presets channel=typo", "did you mean multipath")
    refused("--config-dir presets channel=unknown", "did you mean channel.distance_m")
    refused("--config-dir presets experiment=large", "+experiment=large")


@pytest.mark.parametrize("group", GROUPS[1:])
def test_the_projects_presets_know_their_kind(group):
    assert all(preset(group, option)["name"] == preset(group, option)["kind"] == option for option in options(group))


@pytest.mark.parametrize(
    ("group", "name", "text"),
    [("channel", "wide", "distance_m: 20"), ("rf", "naive", "chains: 1"), ("network", "L4K4M4", "realizations: 3")],
)
def test_a_preset_with_a_built_in_name_is_pointed_out_with_a_remedy_that_works(command, tmp_path, group, name, text):
    (tmp_path / f"presets/{group}/{name}.yaml").write_text(text)
    said = command(f"--config-dir presets {group}={name}").err
    assert f"{name}.yaml is not used" in said and f"`defaults: [{name}]`" in said
    assert command("--config-dir presets realizations=2").err == ""
    (tmp_path / f"presets/{group}/{name}.yaml").unlink()
    (tmp_path / f"presets/{group}/renamed.yaml").write_text(f"defaults: [{name}]\n{text}")
    typed = command(f"{group}={name} {group}.{text.replace(': ', '=')}")
    assert_same_results(command(f"--config-dir presets {group}=renamed").results, typed.results)
