import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from processor.packed_text import PADDING, distinct

# Long ones that differ only near their ends, or only in length.
PIECES = st.builds(
    lambda head, tail: b"x" * head + tail, st.sampled_from([0, 7, 8, 15]), st.binary(min_size=1, max_size=2)
)


@given(st.lists(st.one_of(PIECES, st.sampled_from([b"\0", b"\0\0", b"x" * 8]))))
def test_pieces_are_numbered_as_a_dict_would_number_them(pieces):
    starts = np.cumsum([0, *map(len, pieces)])
    found = distinct(np.frombuffer(b"".join([*pieces, PADDING]), np.uint8), starts[:-1], starts[1:])
    spellings = list(dict.fromkeys(pieces))
    assert found.to_bytes() == b"".join(spellings)
    assert np.diff(found.starts).tolist() == list(map(len, spellings))
    assert found.numbers.tolist() == list(map(spellings.index, pieces))
