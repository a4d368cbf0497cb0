// The lane types of a CPU thread: GCC vectors, one path a lane. gpu_kernels/source/cuda/lanes.h has the same names.
#pragma once
#if defined(__SSE2__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif
#include <cmath>
#include <cstring>

#define INLINE inline __attribute__((always_inline))
#define OUTLINE __attribute__((noinline))

typedef unsigned int u32;
typedef unsigned long long u64;

// A source file may ask for narrower vectors than the processor has.
#ifndef MOST_VECTOR_BITS
#define MOST_VECTOR_BITS 512
#endif
#if defined(__AVX512F__) && MOST_VECTOR_BITS >= 512
#define VECTOR_BITS 512
#elif defined(__AVX2__) && MOST_VECTOR_BITS >= 256
#define VECTOR_BITS 256
#else
#define VECTOR_BITS 128
#endif
constexpr int VECTOR_BYTES = VECTOR_BITS / 8;

template <class T, int Bytes = VECTOR_BYTES> struct VectorOf {
    typedef T type __attribute__((vector_size(Bytes)));
};
template <class T, int Bytes = VECTOR_BYTES> using Vector = typename VectorOf<T, Bytes>::type;
typedef Vector<float> Singles;
typedef Vector<double> Doubles;
typedef Vector<u64> Longs;

// Philox works on 32-bit words in the low halves of 64-bit lanes, where the processor multiplies them. The high
// halves hold leftovers that nothing reads.
INLINE void multiply(Longs words, u32 factor, Longs& high, Longs& low) {
#if VECTOR_BITS == 512
    low = Longs(_mm512_maskz_mul_epu32(0xFF, __m512i(words), _mm512_set1_epi32(int(factor))));
#elif VECTOR_BITS == 256
    low = Longs(_mm256_mul_epu32(__m256i(words), _mm256_set1_epi32(int(factor))));
#elif defined(__SSE2__)
    low = Longs(_mm_mul_epu32(__m128i(words), _mm_set1_epi32(int(factor))));
#elif defined(__aarch64__)
    low = Longs(vmull_n_u32(vmovn_u64(uint64x2_t(words)), factor));
#else
    low = (words & 0xFFFFFFFFu) * factor;
#endif
    high = low >> 32;
}

struct LongPairs {
    Longs even, odd;
    INLINE LongPairs operator^(const LongPairs& other) const { return {even ^ other.even, odd ^ other.odd}; }
};

INLINE void multiply(const LongPairs& words, u32 factor, LongPairs& high, LongPairs& low) {
    multiply(words.even, factor, high.even, low.even);
    multiply(words.odd, factor, high.odd, low.odd);
}

template <class S, class Unsigned, class Signed> struct VectorLanes {
    typedef S Scalar;
    typedef Vector<S> Real;
    typedef Vector<Unsigned> Bits;
    typedef Vector<Signed> Mask;
    static constexpr int count = VECTOR_BYTES / sizeof(S);
    static constexpr bool interleaved_scratch = false;
    typedef Vector<u32, 4 * count> Word;

    static INLINE Real splat(S value) { return value - Real{}; }
    static INLINE S get(const Real& value, int lane) { return reinterpret_cast<const S*>(&value)[lane]; }
    static INLINE void set(Real& value, int lane, S to) { reinterpret_cast<S*>(&value)[lane] = to; }
    static INLINE Word consecutive(u32 first) {
        Word lanes{};
        for (int lane = 0; lane < count; ++lane) lanes[lane] = lane;
        return lanes + first;
    }
    static INLINE Word load(const u32* words) {
        Word word;
        std::memcpy(&word, words, sizeof word);
        return word;
    }
    static INLINE Real from_signed(Word word) { return __builtin_convertvector((Vector<int, 4 * count>)word, Real); }
    static INLINE Real negate_if_odd(Real value, Word word) {
        return Real(Bits(value) ^ __builtin_convertvector(word, Bits) << (8 * sizeof(S) - 1));
    }
    static INLINE Word reverse_bits(Word word) {
        word = (word >> 1 & 0x55555555u) | (word & 0x55555555u) << 1;
        word = (word >> 2 & 0x33333333u) | (word & 0x33333333u) << 2;
        word = (word >> 4 & 0x0F0F0F0Fu) | (word & 0x0F0F0F0Fu) << 4;
        word = (word >> 8 & 0x00FF00FFu) | (word & 0x00FF00FFu) << 8;
        return word >> 16 | word << 16;
    }
    static INLINE void accumulate(double* sums, Real value) {
        for (int lane = 0; lane < count; ++lane) sums[lane] += double(value[lane]);
    }
};

template <class Real> struct Lanes;

template <> struct Lanes<Singles> : VectorLanes<float, u32, int> {
    typedef LongPairs Wide;
    static INLINE Wide widen(Word word) { return {Longs(word), Longs(word) >> 32}; }
    static INLINE Wide wide_splat(u32 word) { return {Longs(Word{} + word), Longs(Word{} + word)}; }
    static INLINE Word narrow(const Wide& wide) {
#if VECTOR_BITS == 512
        return Word(_mm512_mask_shuffle_epi32(__m512i(wide.even), 0xAAAA, __m512i(wide.odd), _MM_PERM_CDAB));
#elif VECTOR_BITS == 256
        return Word(_mm256_blend_epi32(__m256i(wide.even), __m256i(wide.odd << 32), 0xAA));
#else
        return Word((wide.even & 0xFFFFFFFFu) | wide.odd << 32);
#endif
    }
};

template <> struct Lanes<Doubles> : VectorLanes<double, u64, long long> {
    typedef Longs Wide;
    static INLINE Wide widen(Word word) { return __builtin_convertvector(word, Longs); }
    static INLINE Wide wide_splat(u32 word) { return Longs(Vector<u32>{} + word); }
    static INLINE Word narrow(Wide wide) { return __builtin_convertvector(wide, Word); }
};

template <class Mask> INLINE bool any(Mask mask) {
#if VECTOR_BITS == 512
    return _mm512_test_epi32_mask(__m512i(mask), __m512i(mask));
#elif VECTOR_BITS == 256
    return _mm256_movemask_epi8(__m256i(mask));
#else
    return (Longs(mask)[0] | Longs(mask)[1]) != 0;
#endif
}
