"""Coordinates as people save them."""

import ase.io
import numpy as np
import pytest
from ase import Atoms

from dcover.atoms import read_xyz, write_xyz

POSITIONS = [[0.5, -1.25, 2.0], [1.5, 0.0, -3.0], [0.0, 1.0, 0.25]]
ROWS = ["0.5 -1.25 2.0", "1.5 0.0 -3.0", "0.0 1.0 0.25"]


def rows(before="", after="", separator=" "):
    return "".join(f"{before}{row}{after}\n".replace(" ", separator) for row in ROWS)


PLAIN = "3\nÅngström\n" + rows("Ar ")
READABLE = {
    "plain": PLAIN,
    "no final newline": PLAIN.rstrip(),
    "windows": PLAIN.replace("\n", "\r\n"),
    "old mac": PLAIN.replace("\n", "\r"),
    "blank lines": "\n\n" + PLAIN.replace("\n", "\n\n"),
    "blank comment": "3\n\n" + rows("Ar "),
    "no comment": "3\n" + rows("Ar "),
    "numeric comment": "3\n100\n" + rows("Ar "),
    "box in the comment": "3\n10.0 10.0 10.0\n" + rows(),
    "count with a word": "3 atoms\ncomment\n" + rows("Ar "),
    "atomic numbers": "3\n\n" + rows("18 "),
    "forces": "3\n\n" + rows("Ar ", " 9 9 9"),
    "charges": "3\n\n" + rows("", " 0.1"),
    "extended": "3\nProperties=id:I:1:vel:R:3:species:S:1:pos:R:3\n" + rows("1 7 8 9 Ar "),
    "last frame": "1\nfirst\nAr 9 9 9\n" + PLAIN,
    "bare": rows(),
    "bare with labels": rows("Ar "),
    "bare with indices": rows("1 "),
    "title and comments": "Cluster 13\n# 1 2 3\n" + rows("", " # atom"),
    "tabs": rows(separator="\t"),
    "csv": "x,y,z\n" + rows(separator=","),
    "csv with spaces": rows(separator=", "),
    "csv with stray spaces": "0.5, -1.25,2.0\n1.5 ,0.0,-3.0\n0.0, 1.0 ,0.25\n",
    "named columns": "charge,z,x,y\n1,2,.5,-1.25\n1,-3,1.5,0\n1,.25,0,1\n",
    "decimal commas": rows(separator=";").replace(".", ","),
    "quoted decimal commas": rows('"', '"', '"|"').replace(".", ",").replace("|", ","),
    "fortran": rows().replace("0.5", "5.0D-01"),
    "typeset": rows(separator="\u00a0").replace("-", "\u2212"),
    "markdown": f"```\n{rows()}```\n",
}
REFUSED = {
    "": "no line holds",
    "4\n\n" + rows("Ar "): "line 1: the count is 4, but 3",
    "2\ncomment\n" + rows("Ar "): "line 1: the count is 2, but 3",
    "2\n\n" + rows("Ar "): "line 1: the count is 2, but 3",
    "999999999\n\n": "line 1: the count",
    "2\n\nAr 0 0 0\nAr 1 0\n": "line 4: expected three",
    "2\n\nAr 0 0 0\nAr 1 nan 0\n": "line 4: a coordinate is not finite",
    "n/a 0.5 0.5\n" + rows(): "line 1: expected three",
    "#DIV/0!,0.5,0.5\n" + rows(): "line 1: expected three",
    rows("", " 0.1"): "line 1: expected three",
    rows() + ROWS[1]: "line 4: this atom coincides with the one on line 2",
}


@pytest.mark.parametrize("name", READABLE)
def test_layouts(name, tmp_path):
    (tmp_path / "a").write_bytes(READABLE[name].encode())
    assert read_xyz(tmp_path / "a", 3).tolist() == POSITIONS


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(encoding, tmp_path):
    (tmp_path / "a").write_bytes(PLAIN.encode(encoding))
    assert read_xyz(tmp_path / "a").tolist() == POSITIONS


@pytest.mark.parametrize("text", REFUSED)
def test_errors_name_the_line(text, tmp_path):
    (tmp_path / "a").write_text(text)
    with pytest.raises(ValueError, match=REFUSED[text]):
        read_xyz(tmp_path / "a")


@pytest.mark.parametrize("dialect", ["xyz", "extxyz"])
def test_what_ase_writes(dialect, tmp_path):
    atoms = Atoms("Ar3", POSITIONS, cell=[9, 9, 9], momenta=np.ones((3, 3)))
    ase.io.write(tmp_path / "a", atoms, format=dialect)
    assert read_xyz(tmp_path / "a").tolist() == POSITIONS


def test_every_digit_survives(tmp_path):
    positions = np.random.default_rng(0).normal(size=(5, 3)) * [1, 1e-17, 1e5]
    write_xyz(tmp_path / "a", positions, -1.5)
    assert np.array_equal(read_xyz(tmp_path / "a"), positions)
