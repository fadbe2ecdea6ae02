import numpy as np
import pytest

from cfbeam import InputError
from cfbeam.channels.files.positions import read_positions

WANTED = ((1.5, -20.0, 10.0), (300.0, 4.25, 12.5))


@pytest.mark.parametrize(
    "data",
    [
        b"1.5,-20,10\n300,4.25,12.5",
        b"\xef\xbb\xbfx,y,z\r\n1.5, -20, 10\r\n300, 4.25, 12.5\r\n\r\n",
        b"X (m);Y (m);Height\n1,5;-20;10\n300;4,25;12,5\n",
        b'"1,5","-20","10"\n"300","4,25","12,5"\n',
        b"# Roofs\n1.5 -20 10\n3e2   4.25 12.5\n",
        b",z,y,x\n0,10,-20,1.5\n1,12.5,4.25,300\n",
        "name\tx\ty\tz\nTür\t1,5\t−20\t10\nDach\t300\t4,25\t12,5\n".encode("utf-16"),
    ],
)
def test_a_table_as_people_save_it(tmp_path, data):
    (tmp_path / "aps.csv").write_bytes(data)
    assert read_positions("channel.ap_positions", tmp_path / "aps.csv") == WANTED


@pytest.mark.parametrize("text", ["10,20\n30,40", "x,y\n10,20\n30,40\n", "10 20\n30 40", "10;20\n30;40"])
def test_whole_numbers(tmp_path, text):
    (tmp_path / "aps.csv").write_text(text)
    assert read_positions("channel.ap_positions", tmp_path / "aps.csv") == ((10, 20), (30, 40))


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
        ("", "no positions"),
    ],
)
def test_a_table_that_could_be_misread(tmp_path, text, words):
    (tmp_path / "aps.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        read_positions("channel.ap_positions", tmp_path / "aps.csv")
