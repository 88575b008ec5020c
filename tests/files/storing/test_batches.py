"""The files that hold realisations."""

from hypothesis import given
from hypothesis import strategies as st

from ptafstat._files.storing.batches import batch_files


@given(
    st.lists(
        st.tuples(st.integers(1, 30), st.integers(1, 9), st.integers(1, 3)), min_size=1, max_size=4
    )
)
def test_batches_cover_each_realisation_once_and_redo_none(tmp_path_factory, runs):
    folder, done = tmp_path_factory.mktemp("batches"), []
    for total, size, every in runs:
        covered = []
        for number, path in enumerate(batch_files(folder, total, size)):
            first, last = map(int, path.stem.split("-"))
            covered += range(first, last + 1)
            if not path.exists() and number % every == 0:  # the others were interrupted
                path.touch()
                done += range(first, last + 1)
        assert covered[:total] == list(range(total))
        assert len(done) == len(set(done))
