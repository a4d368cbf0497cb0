// The CPU build of the kernel source, as a C library. setup.py compiles it once per instruction set.
#include "lanes_simd.h"

// In the order in which gpu_kernels/source_files.py joins them for the GPU.
#include "job.h"
#include "normal.h"
#include "elementary.h"
#include "random.h"
#include "draws.h"
#include "models.h"
#include "payoffs.h"
#include "lognormal_sum.h"
#include "sample.h"

#include "bounds.h"
#include "recursion.h"

#include <string_view>

#define EXPORT extern "C" __attribute__((visibility("default")))

namespace {

typedef void (*Kernel)(const Job&);

// Subnormal numbers are slow, and too small to matter to a price. The GPU flushes them too.
struct FlushSubnormals {
#ifdef __SSE2__
    const unsigned saved = _mm_getcsr();
    FlushSubnormals() { _mm_setcsr(saved | 0x8040); }
    ~FlushSubnormals() { _mm_setcsr(saved); }
#endif
};

template <class Real, class Path> void simulate(const Job& job) {
    [[maybe_unused]] const FlushSubnormals flush;
    const Scratch<Real> scratch{static_cast<Real*>(job.scratch), 1};
    for (u64 sample = job.first; sample < job.first + job.count; sample += Lanes<Real>::count)
        staged_sample<Real, Path>(job, sample, scratch, job.sums + sample % job.slots);
}

template <class Real, template <class> class Model> Kernel with_payoff(std::string_view payoff) {
    if (payoff == "Arithmetic") return simulate<Real, Walk<Real, Model, Arithmetic>>;
    if (payoff == "Geometric") return simulate<Real, Walk<Real, Model, Geometric>>;
    if (payoff == "American") return simulate<Real, Walk<Real, Model, American>>;
    if (payoff == "GeometricAmerican") return simulate<Real, Walk<Real, Model, GeometricAmerican>>;
    return nullptr;
}

template <class Real> Kernel find(std::string_view model, std::string_view payoff) {
    if (payoff == "Pathwise") return simulate<Real, Pathwise<Real>>;
    if (payoff == "Conditional") return simulate<Real, Conditional<Real>>;
    if (payoff == "ConditionalPathwise") return simulate<Real, ConditionalPathwise<Real>>;
    if (model == "Lognormal") return with_payoff<Real, Lognormal>(payoff);
    if (model == "Normal") return with_payoff<Real, Normal>(payoff);
    if (model == "LognormalBasket") return with_payoff<Real, LognormalBasket>(payoff);
    if (model == "NormalBasket") return with_payoff<Real, NormalBasket>(payoff);
    if (model == "Heston") return with_payoff<Real, Heston>(payoff);
    if (model == "Merton") return with_payoff<Real, Merton>(payoff);
    if (model == "Nig") return with_payoff<Real, Nig>(payoff);
    if (model == "Cev") return with_payoff<Real, Cev>(payoff);
    if (model == "LocalVolatility") return with_payoff<Real, LocalVolatility>(payoff);
    return nullptr;
}

}  // namespace

// Returns 0, or 1 if there is no such kernel.
EXPORT int asian_pricer_simulate(const char* model, const char* payoff, int single, const void* packed_job) {
    const Kernel kernel = single ? find<Singles>(model, payoff) : find<Doubles>(model, payoff);
    if (!kernel) return 1;
    Job job;
    std::memcpy(&job, packed_job, sizeof job);
    kernel(job);
    return 0;
}

// Returns 0, or 1 if memory ran out.
EXPORT int asian_pricer_recursion(long size, const double* amounts, const double* steps, double strike, double resolution,
                                  double* result) {
    [[maybe_unused]] const FlushSubnormals flush;
    try {
        DensityRecursion().run(size, amounts, steps, strike, resolution, result);
    } catch (const std::exception&) {
        return 1;
    }
    return 0;
}

EXPORT void asian_pricer_bounds(long size, const double* amounts, const double* weights, const double* variances,
                                double strike, double* result) {
    call_bounds(size, amounts, weights, variances, strike, result);
}

// One Philox block, for the published known answers.
EXPORT void asian_pricer_philox(u64 seed, u64 sample, u32 block, u32 stream, u32* out) {
    WordOf<Singles> words[4];
    Philox<Singles>(seed, sample).words(block, words, stream);
    for (int k = 0; k < 4; ++k) out[k] = words[k][0];
}

EXPORT int asian_pricer_has_avx2() {
#ifdef __x86_64__
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
    return 0;
#endif
}

EXPORT u64 asian_pricer_source_digest() { return SOURCE_DIGEST; }
