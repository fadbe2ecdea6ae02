import logging

import numpy as np
import pytest
import torch
from scipy.io import savemat

from cfbeam import InputError, InputWarning
from cfbeam.channels.files.positions import read_positions

WANTED = ((1.5, -20.0, 10.0), (300.0, 4.25, 12.5))
SITES = ((12, 31, 5), (140, 22, 5), (35, 160, 7), (125, 150, 7), (80, 90, 6))

pytestmark = pytest.mark.filterwarnings("error::cfbeam.InputWarning")


@pytest.fixture
def read(tmp_path):
    def of_text(text, setting="channel.ap_positions"):
        (tmp_path / "aps.csv").write_text(text)
        return read_positions(setting, tmp_path / "aps.csv")

    return of_text


@pytest.mark.parametrize(
    "data",
    [
        b"1.5,-20,10\n300,4.25,12.5",
        b"\xef\xbb\xbfx,y,z\r\n1.5, -20, 10\r\n300, 4.25, 12.5\r\n\r\n",
        b"X (m);Y (m);Height\n1,5;-20;10\n300;4,25;12,5\n",
        b'"1,5","-20","10"\n"300","4,25","12,5"\n',
        b"# Roofs\n1.5 -20 10\n3e2   4.25 12.5\n",
        b"# y x z\n-20 1.5 10\n4.25 300 12.5\n",
        b"# y x z\n-20,1.5,10\n4.25,300,12.5\n",
        b"% y,x,z\n-20 1.5 10\n4.25 300 12.5\n",
        b"y (m) x (m) z (m)\n-20 1,5 10\n4,25 300 12,5\n",
        b"posY,posX,altitude\n-20,1.5,10\n4.25,300,12.5\n",
        b"| y | x | h |\n|---|---|---|\n| -20 | 1.5 | 10 |\n| 4.25 | 300 | 12.5 |\n",
        b"Roof 1,1.5,-20,10\nRoof 2,300,4.25,12.5\n",
        b",z,y,x\n0,10,-20,1.5\n1,12.5,4.25,300\n",
        "name\tx\ty\tz\nTür\t1,5\t−20\t10\nDach\t300\t4,25\t12,5\n".encode("utf-16"),
    ],
)
def test_a_table_as_people_save_it(tmp_path, data):
    (tmp_path / "aps.csv").write_bytes(data)
    assert read_positions("channel.ap_positions", tmp_path / "aps.csv") == WANTED


@pytest.mark.parametrize("text", ["10,20\n30,40", "x,y\n10,20\n30,40\n", "10 20\n30 40", "10;20\n30;40"])
def test_whole_numbers(read, text):
    assert read(text) == ((10, 20), (30, 40))


def test_an_array_file(tmp_path):
    np.save(tmp_path / "aps.npy", WANTED)
    assert read_positions("channel.ap_positions", tmp_path / "aps.npy") == WANTED


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x,y\n1,2\n3,oops\n", "line 3"),
        ("x,y\n1,5,2,5\n", "semicolons"),
        ("x,y\n1,2\n#REF!,4\n", "line 3"),
        ("#N/A,4\n1,2\n", "line 1"),
        ("lat,lon\n48.1,11.5\n", "metres"),
        ("1.200,5;3\n4;5,5\n2.5;1\n", "points and commas"),
        ("x,y,height_ft\n1,2,30\n", "height_ft .* metres"),
        ("ap_x,ap_y,ue_x,ue_y\n1,2,3,4\n", "ap_x, ue_x"),
        ("x y\n1 20 30\n", "line 2"),
        ("", "no positions"),
    ],
)
def test_a_table_that_could_be_misread(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


@pytest.mark.parametrize(
    ("text", "words", "rows"),
    [
        ("x,y,power\n3,4,20", "'power'", [(3, 4)]),
        ("lat,lon,x_m,y_m\n48.1,11.5,3,4", "'lat', 'lon'", [(3, 4)]),
        ("x,y,altitude,height\n3,4,520,6", "'altitude'", [(3, 4, 6)]),
        ("x,y,azimuth\n3,4,90\n5,6,", "'azimuth'", [(3, 4), (5, 6)]),
        ("x,y,z\n3,4,6\n5,6,", "no height in line 3", [(3, 4, 6), (5, 6)]),
        ("A,3,4\nTotal,3,4", "line 2 .* sum up", [(3, 4), (3, 4)]),
        ("b,a\n3,4", "line 1 .* does not name", [(3, 4)]),
        ("site id x y\n7 3 4", "line 1 .* does not name", [(7, 3, 4)]),
        ("1,30,4\n2,50,6", "counts the lines", [(1, 30, 4), (2, 50, 6)]),
        ("0,1\n3,4", "counts the columns", [(0, 1), (3, 4)]),
        ("x;y\n1.200;850", "thousands", [(1.2, 850)]),
        ("12 140\n31 22\n5 5", "its columns", [(12, 140), (31, 22), (5, 5)]),
    ],
)
def test_what_is_left_out_or_guessed_is_named(read, text, words, rows):
    with pytest.warns(InputWarning, match=words):
        assert read(text) == tuple(rows)


def test_names_and_lines_that_are_switched_off_get_a_note(read, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("cfbeam"), "handlers", [caplog.handler])
    assert read("Survey,2026\nid,x,y,owner\n1,3,4,us\n#2,5,6,us\n") == ((3, 4),)
    assert all(words in caplog.text for words in ("line 1 of", "line 4 of", "'id', 'owner'"))


def test_azimuths_are_read_for_aps_alone(read):
    assert read("x,y,z,Azimuth (deg)\n3,4,6,135") == ((3, 4, 6, 135),)
    assert read("x,y,z,azimuth_rad\n3,4,6,1.5")[0][3] == pytest.approx(85.9437)
    with pytest.warns(InputWarning, match="'azimuth'"):
        assert read("x,y,azimuth\n3,4,135", "channel.user_positions") == ((3, 4),)


def test_arrays_as_the_field_keeps_them(tmp_path):
    sites, path = np.array(SITES, float), tmp_path / "sites.mat"
    flat, (x, y, _) = tuple(row[:2] for row in SITES), sites.T
    savemat(path, {"rows": sites, "columns": sites.T, "plane": (x + 1j * y)[:, None], "x": x, "y": y})
    for name, wanted in {"rows": SITES, "columns": SITES, "plane": flat, "[x,y]": flat}.items():
        assert read_positions("channel.ap_positions", f"{path}:{name}") == wanted
    for given in (x + 1j * y, list(x + 1j * y), torch.tensor(sites[:, :2]), [x, y]):
        assert read_positions("channel.ap_positions", given) == flat
    with pytest.raises(InputError, match=r"sites\.mat:NAME"):
        read_positions("channel.ap_positions", path)
    with pytest.raises(InputError, match="is not valid"):
        read_positions("channel.ap_positions", sites + 1j)
    np.savez(tmp_path / "two.npz", aps=x + 1j * y, users=sites)
    with pytest.warns(InputWarning, match="users is read .* and not aps"):
        read_positions("channel.ap_positions", tmp_path / "two.npz")


@pytest.mark.parametrize(("count", "axes"), [(2, 3), (3, 2), (3, 3)])
def test_a_small_array_that_may_be_meant_by_columns(count, axes):
    rows = np.array(SITES)[:count, :axes]
    assert read_positions("channel.ap_positions", rows) == tuple(map(tuple, rows))
    with pytest.warns(InputWarning, match="its columns"):
        assert read_positions("channel.ap_positions", rows.T) == tuple(map(tuple, rows.T))
