"""The manual as a site, and the docstrings that its reference is made from."""

import dataclasses
import inspect
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import cfbeam

ROOT = Path(__file__).resolve().parents[1]
PUBLIC = {name: getattr(cfbeam, name) for name in cfbeam.__all__}
UNITS = {"_dbm": "dBm", "_db": "dB", "_dbm_per_hz": "dBm/Hz", "_hz": "Hz", "_w": "W", "_gbps": "Gbit/s"}


@pytest.mark.parametrize("name", [name for name, thing in PUBLIC.items() if dataclasses.is_dataclass(thing)])
def test_a_public_class_documents_each_field_with_its_unit(name):
    described = dict(re.findall(r"(?m)^    (\w+): (.+(?:\n {8}.+)*)", inspect.getdoc(PUBLIC[name])))
    assert list(described) == [field.name for field in dataclasses.fields(PUBLIC[name])]
    for field, words in described.items():
        assert all(re.search(rf"\b{unit}\b", words) for end, unit in UNITS.items() if field.endswith(end)), field


@pytest.mark.slow
def test_the_site_has_every_public_name_and_fails_on_a_broken_link(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "outputs", "stored", "__pycache__"))
    links = ["model.md#no-such-heading", "no-such-page.md", "../cfbeam/no_such_file.py", "#no-such-place"]
    with (source / "docs/energy.md").open("a", encoding="utf-8") as page:
        page.write("".join(f"\n[link]({link})\n" for link in links) + "\n![picture](no-such-picture.png)\n")
    (line,) = re.findall(r"python (-m sphinx .*) build/site", (ROOT / "Makefile").read_text(encoding="utf-8"))
    done = subprocess.run([sys.executable, *line.split(), site], cwd=source, capture_output=True, text=True)
    assert done.returncode == 1 and len(re.findall(r"WARNING.*no.such", done.stderr)) == 5, done.stderr

    entries = set(re.findall(r'id="cfbeam\.([\w.]+)"', (site / "docs/reference.html").read_text(encoding="utf-8")))
    assert {*PUBLIC, "Comparison.table", "Comparison.plot", "Solution.sum_rate", "Channels.to"} <= entries
    assert "Channels.in_blocks" not in entries
    assert "load_comparison" in (site / "searchindex.js").read_text(encoding="utf-8") and (site / "index.html").exists()
