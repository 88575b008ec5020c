"""Users' text in tables stays text, in a spreadsheet and when it is read again."""

import csv

from hypothesis import given
from hypothesis import strategies as st

from ptafstat._files.storing.results import read_frame, read_rows, write_rows


@given(st.sampled_from("=+-@"), st.text('1+(A) ,"', max_size=6))
def test_a_formula_is_guarded_in_headers_and_cells_and_read_back(tmp_path_factory, start, rest):
    name, path = f"{start}{rest}x", tmp_path_factory.getbasetemp() / "formula.csv"
    write_rows(path, [{name: -1.5, "pulsar": name, "number": "-2"}])
    with path.open(newline="") as file:
        assert list(csv.reader(file)) == [
            [f"'{name}", "pulsar", "number"],
            ["-1.5", f"'{name}", "-2"],
        ]
    assert read_frame(path).to_dict("records") == [{name: -1.5, "pulsar": name, "number": -2}]
    assert list(read_rows(path)) == [{name: "-1.5", "pulsar": name, "number": "-2"}]
