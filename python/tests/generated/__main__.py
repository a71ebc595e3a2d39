"""Solves seeded problems, and lists those over 3 times their tolerance, refused, warned about or slow."""

import argparse
import itertools
import sys

from .campaign import run
from .families import FAMILIES

parser = argparse.ArgumentParser("python -m generated", description=__doc__)
parser.add_argument("count", type=int, nargs="?", default=100)
parser.add_argument("--first", type=int, default=0, help="the first seed")
parser.add_argument("--family", choices=FAMILIES, help="takes only the seeds of this family")
parser.add_argument("--seeds", help="these seeds, as in 3,17, with a line for each")
parser.add_argument("--jobs", type=int, default=1)
parser.add_argument("--limit", type=int, default=30, help="seconds after which a solve counts as refused")
options = parser.parse_args()

names = list(FAMILIES)
wanted = (
    seed for seed in itertools.count(options.first) if options.family in (None, names[seed % len(names)])
)
seeds = map(int, options.seeds.split(",")) if options.seeds else itertools.islice(wanted, options.count)
sys.exit(not run(seeds, options.jobs, options.limit, verbose=bool(options.seeds)))
