// The lane types of a CUDA thread: one path each. cpu_fallback/source/lanes.h defines the same names as vectors.
#pragma once
#define INLINE __device__ __forceinline__
#define OUTLINE __device__ __forceinline__

typedef unsigned int u32;
typedef unsigned long long u64;

template <class Real> struct Lanes {
    typedef Real Scalar;
    typedef u32 Word;
    typedef u32 Wide;
    static constexpr int count = 1;
    static constexpr bool interleaved_scratch = true;  // so that a warp's accesses coalesce

    static INLINE Real splat(Scalar value) { return value; }
    static INLINE Scalar get(Real value, int) { return value; }
    static INLINE void set(Real& value, int, Scalar to) { value = to; }
    static INLINE Word consecutive(u32 first) { return first; }
    static INLINE Word load(const u32* words) { return *words; }
    static INLINE Wide widen(Word word) { return word; }
    static INLINE Word narrow(Wide wide) { return wide; }
    static INLINE Wide wide_splat(u32 word) { return word; }
    static INLINE Real from_signed(Word word) { return Real(int(word)); }
    static INLINE Real negate_if_odd(Real value, Word word) { return word & 1u ? -value : value; }
    static INLINE Word reverse_bits(Word word) { return __brev(word); }
    static INLINE void accumulate(double* sums, Real value) { *sums += double(value); }
};

INLINE bool any(bool flag) { return flag; }

INLINE void multiply(u32 word, u32 factor, u32& high, u32& low) {
    const u64 product = u64(word) * factor;
    high = u32(product >> 32);
    low = u32(product);
}
