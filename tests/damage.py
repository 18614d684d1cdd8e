"""Fuzzing that starts from good files, so that it gets past the first check."""

from hypothesis import strategies as st

_PIECES = [
    b"",
    b"nan",
    b"1e999",
    b"-",
    b"0",
    b"null",
    b"[]",
    b"{}",
    b'"',
    b",",
    b"\n",
    b"\xff",
    b"9" * 30,
    b"<",
]


@st.composite
def damaged(draw, samples):
    sample = draw(st.sampled_from(list(samples)))
    content = sample.encode() if isinstance(sample, str) else sample
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(content)))
        piece = draw(st.sampled_from(_PIECES) | st.binary(max_size=3))
        content = (
            content[:start] + piece + content[start + draw(st.sampled_from([0, 1, 2, 5, 10**6])) :]
        )
    return content
