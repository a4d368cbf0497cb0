"""Prices many rows as arrays, in a process of its own so that its peak memory is that of this book."""

import json
import resource
import sys
import time

import numpy as np

import asian_pricer
from benchmarks.kernel_time import timing_kernels

count, random = int(sys.argv[1]), np.random.default_rng(0)
ranges = {"strike": (80, 120), "expiry": (0.1, 2), "spot": (90, 110), "rate": (0, 0.06), "volatility": (0.1, 0.6)}
arrays = {name: random.uniform(*ends, count) for name, ends in ranges.items()}
arrays |= {"type": random.choice(["call", "put"], count), "fixings": np.full(count, 21)}
asian_pricer.price_book({name: array[:10] for name, array in arrays.items()}).to_frame()
with timing_kernels() as kernels:
    started = time.perf_counter()
    frame = asian_pricer.price_book(arrays).to_frame()
    seconds = time.perf_counter() - started
assert frame["price"].notna().all()
print(json.dumps([seconds, sum(kernels) / seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024]))
