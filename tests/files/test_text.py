"""Text reads the same in every encoding that editors and spreadsheets write."""

from hypothesis import given
from hypothesis import strategies as st

from ptafstat._files.text import read_text


@given(
    st.text("0123456789.,;+-e \n_Jµ°−é", max_size=60),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]),
)
def test_any_table_reads_as_it_was_typed(tmp_path_factory, rows, encoding):
    text, path = f"name,ra\n{rows}", tmp_path_factory.getbasetemp() / "text.csv"
    plain = text.replace("−", "-")
    path.write_bytes((plain if encoding == "cp1252" else text).encode(encoding))
    assert read_text(path) == plain
