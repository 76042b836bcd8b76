"""Sketches in Apache DataSketches' formats, which Spark and other engines read and write."""

from gpusketch.counting.coupon_hll import HLL
from gpusketch.counting.theta import Theta
from gpusketch.datasketches.convert import dumps, loads

__all__ = ["HLL", "Theta", "dumps", "loads"]
