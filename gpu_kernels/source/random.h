// Random numbers, each a function of the seed, the sample and the draw.
#pragma once
#include "job.h"
#include "normal.h"

// Philox4x32-10: Salmon, Moraes, Dror and Shaw (2011), "Parallel random numbers: as easy as 1, 2, 3".
template <class Real> struct Philox {
    typedef Lanes<Real> L;
    typedef typename L::Wide Wide;
    Wide sample_low, sample_high;
    PhiloxKeys keys;

    INLINE Philox(const PhiloxKeys& keys, u64 sample)
        : sample_low(L::widen(L::consecutive(u32(sample)))), sample_high(L::wide_splat(u32(sample >> 32))), keys(keys) {}

    // The counter is (sample low, block, sample high, 0), so the first round's products do not depend on the block.
    INLINE void words(u32 block, WordOf<Real>* out, u32 stream = 0) const {
        Wide c0 = sample_low, c1 = L::wide_splat(block), c2 = sample_high, c3 = L::wide_splat(stream);
#pragma GCC unroll 10
        for (u32 round = 0; round < 10; ++round) {
            Wide high0, low0, high1, low1;
            multiply(c0, 0xD2511F53u, high0, low0);
            multiply(c2, 0xCD9E8D57u, high1, low1);
            c0 = high1 ^ (c1 ^ L::wide_splat(keys.by_round[round][0]));
            c2 = high0 ^ (c3 ^ L::wide_splat(keys.by_round[round][1]));
            c1 = low1;
            c3 = low0;
        }
        out[0] = L::narrow(c0), out[1] = L::narrow(c1), out[2] = L::narrow(c2), out[3] = L::narrow(c3);
    }
};

// Box and Muller (1958). A signed radius and half a circle keep the sine and cosine short.
template <class Real> INLINE Real signed_radius(WordOf<Real> word) {
    typedef ScalarOf<Real> S;
    const Real uniform = Lanes<Real>::from_signed(word >> 1) * S(0x1p-31) + S(0x1p-32);
    return Lanes<Real>::negate_if_odd(sqrt_of(abs_of(quick_log_of(uniform) * S(-2))), word);
}

template <class Real> INLINE void turn(Real radius, WordOf<Real> word, Real& first, Real& second) {
    Real sine, cosine;
    sin_cos_of(Lanes<Real>::from_signed(word) * ScalarOf<Real>(0x1p-32), sine, cosine);
    first = radius * cosine;
    second = radius * sine;
}

// One coordinate of a Sobol point, as a normal. The sample's number modulo REPLICATES chooses the scramble, a hash
// that acts as Owen's (Burley 2020, "Practical hash-based Owen scrambling"). Bits are held in reverse until the end.
template <class Real> INLINE Real sobol_normal(const Job& job, u64 sample, int dimension) {
    typedef Lanes<Real> L;
    typedef ScalarOf<Real> S;
    u32 point = 0;
    const u32* direction = job.sobol + 32 * dimension;
    for (u32 index = u32(sample / REPLICATES); index; index >>= 1, ++direction) point ^= *direction & (0u - (index & 1u));
    const u32* scramble = job.scrambles + 2 * REPLICATES * dimension + sample % REPLICATES;
    WordOf<Real> bits = L::load(scramble) + (point ^ point * 0x3D20ADEAu);
    bits *= L::load(scramble + REPLICATES);
    bits ^= bits * 0x05526C56u;
    bits ^= bits * 0x53A22864u;
    // The leading bit picks the half of the line; the others, mirrored in the upper half, the depth of the tail.
    const WordOf<Real> depth = L::reverse_bits(bits ^ (0u - (bits & 1u)));
    return L::negate_if_odd(-upper_quantile(L::from_signed(depth) * S(0x1p-32) + S(0x1p-33)), bits);
}
