"""Matrices over GF(2^8), with the polynomial x^8 + x^4 + x^3 + x^2 + 1. Addition is XOR.

There are two back ends for the product, which give the same bytes: Intel's ISA-L where it can be
found, and NumPy otherwise. Rows may be strided, but each row must be contiguous.
"""

import os
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from braidcast.coding.isal import TABLE_BYTES, Library, libraries
from braidcast.coding.rows import Matrix, Rows, address, row_addresses
from braidcast.network.errors import InputError

POLYNOMIAL = 0x11D


def _tables() -> tuple[Matrix, Matrix]:
    powers = [1]
    for _ in range(254):
        doubled = powers[-1] << 1
        powers.append(doubled ^ POLYNOMIAL if doubled & 0x100 else doubled)
    exp, log = np.array(powers, np.uint8), np.zeros(256, np.intp)
    log[exp] = np.arange(255)
    products = exp[(log[:, None] + log) % 255]
    products[0] = products[:, 0] = 0
    return products, exp[-log % 255]


PRODUCT, INVERSE = _tables()  # INVERSE[0] means nothing


class Backend(NamedTuple):
    name: str
    multiply: Callable[[Matrix, Matrix | Rows, Matrix], None]  # left, right, and their product


@cache
def backend() -> Backend:
    """The fastest one, or the one that BRAIDCAST_FIELD names."""
    wanted = os.environ.get("BRAIDCAST_FIELD", "")
    if wanted not in ("", "isal", "numpy"):
        raise InputError(f"BRAIDCAST_FIELD should be isal or numpy, not {wanted!r}")
    found = NUMPY if wanted == "numpy" else isal()
    if wanted == "isal" and not found:
        raise InputError(
            "BRAIDCAST_FIELD is isal, but ISA-L (pyeclib or libisal2) is not installed"
        )
    return found or NUMPY


def isal() -> Backend | None:
    """The first library whose products are right."""
    found = (Backend("ISA-L", partial(_multiply_isal, library)) for library in libraries())
    return next(filter(_is_right, found), None)


def _is_right(candidate: Backend) -> bool:
    """Tries every coefficient, and the kernel for each number of rows, on rows of an odd width."""
    every = (np.arange(13 * 257) * 167).astype(np.uint8)
    right = every.reshape(13, 257)
    for rows in range(1, 8):
        left = every[13 * rows * (rows - 1) // 2 :][: 13 * rows].reshape(rows, 13)
        out = np.zeros((rows, 257), np.uint8)
        candidate.multiply(left, right, out)
        if (out != _look_up(left, right)).any():
            return False
    return True


def _look_up(left: Matrix, right: Matrix) -> Matrix:
    product: Matrix = np.bitwise_xor.reduce(PRODUCT[left[:, :, None], right], axis=1)
    return product


def _multiply_isal(library: Library, left: Matrix, right: Matrix | Rows, out: Matrix) -> None:
    rows, inner, width = _check_shapes(left, right, out)
    if not (rows and inner and width):
        out[:] = 0
        return
    tables = np.empty(TABLE_BYTES * rows * inner, np.uint8)
    place = address(tables)
    library.init_tables(inner, rows, left.tobytes(), place)
    library.encode(width, inner, rows, place, row_addresses(right), row_addresses(out))


def _check_shapes(left: Matrix, right: Matrix | Rows, out: Matrix) -> tuple[int, int, int]:
    """ISA-L is given bare addresses, so a mistake here would be a stray write."""
    (rows, inner), width = left.shape, right.shape[1]
    if len(right) != inner or out.shape != (rows, width) or not out.flags.writeable:
        raise ValueError(f"cannot multiply {left.shape} by {right.shape} into {out.shape}")
    if left.itemsize != 1:
        raise ValueError("coefficients must be bytes")
    return rows, inner, width


_BITS = np.arange(8, dtype=np.uint8)[:, None, None]
_HIGH_BITS = np.uint64(0x8080808080808080)
_TABLES_PAY_FROM_ROWS = 6


def _multiply_numpy(left: Matrix, right: Matrix | Rows, out: Matrix) -> None:
    """Horner's rule on the coefficients' bits: eight XOR sums, eight bytes at a time."""
    rows, inner, width = _check_shapes(left, right, out)
    if isinstance(right, Rows):
        right = np.array(right.views, np.uint8).reshape(inner, width)
    if rows * inner * width < 30_000:
        out[:] = _look_up(left, right)
        return
    groups = -(-inner // 4)
    padded = np.zeros((4 * groups, -(-width // 8) * 8), np.uint8)
    padded[:inner, :width] = right
    words = padded.view(np.uint64)
    bits = np.zeros((8, rows, 4 * groups), np.uint8)
    bits[:, :, :inner] = left >> _BITS & 1
    sums = np.zeros((8, rows, words.shape[1]), np.uint64)
    if rows < _TABLES_PAY_FROM_ROWS:
        for bit, row in np.ndindex(8, rows):
            np.bitwise_xor.reduce(words[bits[bit, row].view(np.bool_)], axis=0, out=sums[bit, row])
    else:
        # All 16 sums of four packets, so that one look-up stands for up to four XORs.
        table = np.zeros((16, words.shape[1]), np.uint64)
        picks = bits.reshape(8, rows, groups, 4) @ np.array([1, 2, 4, 8], np.uint8)
        for group in range(groups):
            for place in range(4):
                known = 1 << place
                np.bitwise_xor(
                    table[:known], words[4 * group + place], out=table[known : 2 * known]
                )
            for bit in range(8):
                sums[bit] ^= table[picks[bit, :, group]]
    total = sums[7]
    for bit in range(6, -1, -1):
        carries = total & _HIGH_BITS
        total ^= carries
        total <<= np.uint64(1)
        total ^= (carries >> np.uint64(7)) * np.uint64(POLYNOMIAL & 0xFF)
        total ^= sums[bit]
    out[:] = total.view(np.uint8)[:, :width]


NUMPY = Backend("NumPy", _multiply_numpy)
