"""Seeded damage to a file, for the parsers' property tests."""

import io
import warnings
import zipfile

import numpy as np

PIECES = [*(bytes([b]) for b in b'\x00\xff\n\r\t ,;:|"{}#=-.019'), b"1e999", b"9" * 30, b"\xff\xfe"]


def mutations(content, count):
    rng = np.random.default_rng(0)
    for _ in range(count):
        data = content
        for _ in range(rng.integers(1, 4)):
            at = rng.integers(len(data) + 1)
            piece = [b"", rng.bytes(2), data[at // 2 : at], *PIECES][rng.integers(len(PIECES) + 3)]
            data = data[:at] + piece + data[at + rng.choice([0, 0, 1, 1, 4, 999]) :]
        yield data
    yield from (rng.bytes(size) for size in range(40))


def zipped(files):
    """Return a zip archive of the given names and contents."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def check_result_or_value_error(read, content, count=300):
    """Damaged copies of `content` must give a result or a plain error, and some of each."""
    outcomes = set()
    warnings.simplefilter("ignore", UserWarning)  # pytest restores the filters.
    for damaged in mutations(content, count):
        try:
            outcomes.add(read(damaged) is not None)
        except ValueError as error:
            assert type(error) is ValueError and str(error).endswith((".", "?")), damaged
            outcomes.add(False)
    assert outcomes == {True, False}
