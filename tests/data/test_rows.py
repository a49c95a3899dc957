"""How rows are cut into blocks."""

from hypothesis import given
from hypothesis import strategies as st

from mixframe.data.rows.block import block_spans


@given(n=st.integers(0, 3_000_000), p=st.sampled_from([1, 2, 10, 40, 313, 20_000]))
def test_blocks_hold_each_row_once_and_do_not_grow_with_the_table(n, p):
    spans = block_spans(n, p)
    assert [0, *(span.stop for span in spans)] == [*(span.start for span in spans), n]
    assert all(0 < span.stop - span.start <= max(160_000 // p, 512) + 16 for span in spans)


def test_a_table_just_too_long_for_one_block_gives_two_threads_equal_work():
    assert [span.stop - span.start for span in block_spans(4100, 40)] == [2056, 2044]
