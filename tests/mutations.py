"""Seeded damage to a file, for the parsers' property tests."""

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
