"""Measure every speed and memory figure in one run: ``python benchmarks/speed.py [NAME]``."""

import sys

import peers
import scaling
from common import report

if __name__ == "__main__":
    report([*peers.BENCHMARKS, *scaling.BENCHMARKS], *sys.argv[1:2])
