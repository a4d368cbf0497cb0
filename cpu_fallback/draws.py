"""The random numbers in NumPy. Arrays are by draw, then sample."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from asian_pricer.engines.paths.plan import REPLICATES, Plan

Reals = NDArray[Any]  # in the plan's precision
Words = NDArray[np.integer[Any]]  # 32 bits in each 64

_LOW = np.uint64(0xFFFFFFFF)
_TILE = 8192  # Philox blocks at a time, so that the work stays in the cache


def philox(counter: tuple[Words, Words, Words, Words], seed: int) -> list[NDArray[np.uint32]]:
    """Run Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011). The counter's words broadcast against each other."""
    c0, c1, c2, c3 = counter
    for round_number in range(10):
        key0 = np.uint64((seed + round_number * 0x9E3779B9) & 0xFFFFFFFF)
        key1 = np.uint64(((seed >> 32) + round_number * 0xBB67AE85) & 0xFFFFFFFF)
        product0, product1 = c0 * np.uint64(0xD2511F53), c2 * np.uint64(0xCD9E8D57)
        # c1 and c3 keep a product's high half too; the mask drops it here.
        c0, c2 = ((product1 >> 32) ^ key0 ^ c1) & _LOW, ((product0 >> 32) ^ key1 ^ c3) & _LOW
        c1, c3 = product1, product0
    return [word.astype(np.uint32) for word in (c0, c1, c2, c3)]


def pseudo_normals(seed: int, samples: Words, draws: int, real: type[np.floating[Any]]) -> Reals:
    """Draw by Box-Muller, with a signed radius and an angle in half a circle."""
    blocks = np.arange(-(-draws // 4), dtype=np.uint64)[:, None]
    normals = np.empty((len(blocks), 4, len(samples)), real)
    height = max(_TILE // len(samples), 1)
    for first in range(0, len(blocks), height):
        rows = slice(first, first + height)
        words = philox((samples & _LOW, blocks[rows], samples >> 32, np.zeros(1, np.uint64)), seed)
        for pair in (0, 2):
            uniform = (words[pair] >> 1).view(np.int32).astype(real) * real(2**-31) + real(2**-32)
            radius = np.sqrt(np.log(uniform) * real(-2)) * (1 - 2 * (words[pair] & 1).view(np.int32)).astype(real)
            angle = words[pair + 1].view(np.int32).astype(real) * real(math.pi * 2**-32)
            np.multiply(radius, np.cos(angle), out=normals[rows, pair])
            np.multiply(radius, np.sin(angle), out=normals[rows, pair + 1])
    return normals.reshape(-1, len(samples))[:draws]


def sobol_uniforms(numbers: NDArray[np.uint32], scrambles: NDArray[np.uint32], samples: Words) -> Reals:
    """Return the uniforms by dimension. Sample s is point s // REPLICATES of scramble s % REPLICATES."""
    points, replicates = np.divmod(samples, REPLICATES)
    bits: Words = np.zeros((len(numbers), len(samples)), np.uint32)
    for bit in range(int(points.max()).bit_length()):
        bits ^= numbers[:, bit, None] * (points >> bit & 1).astype(np.uint32)
    bits ^= bits * np.uint32(0x3D20ADEA)
    bits = (bits + scrambles[:, 0, replicates]) * scrambles[:, 1, replicates]
    bits ^= bits * np.uint32(0x05526C56)
    bits ^= bits * np.uint32(0x53A22864)
    for shift, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F)):
        bits = (bits >> shift & mask) | (bits & mask) << shift
    return (bits.byteswap() + 0.5) * 2.0**-32


def normals(plan: Plan, first: int, count: int) -> Reals:
    """Return independent normals, with the leading directions replaced; not yet shifted or correlated."""
    real = np.float32 if plan.single else np.float64
    samples = np.uint64(first) + np.arange(count, dtype=np.uint64)
    z = pseudo_normals(plan.seed, samples, plan.draws * (1 + plan.coarsened), real)
    if plan.coarsened:
        z = z.reshape(plan.steps, 2, -1, count).sum(axis=1).reshape(-1, count) * real(math.sqrt(0.5))
    if plan.directions is not None:
        directions, wanted = plan.directions.astype(real), np.zeros((plan.factors, count), real)
        if plan.sobol is not None and plan.scrambles is not None:
            used = slice(plan.factors - plan.integrated)
            wanted[plan.integrated :] = ndtri(sobol_uniforms(plan.sobol[used], plan.scrambles[used], samples))
        z += directions @ (wanted - directions.T @ z)
    return z
