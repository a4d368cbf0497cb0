// The CPU build of the Monte Carlo kernels. cpu_fallback/simd.py calls it.
#include "library.h"
#include "sample.h"

#include <string_view>

namespace {

typedef void (*Kernel)(const Job&);

template <class Real, class Path> void simulate(const Job& job) {
    [[maybe_unused]] const FlushSubnormals flush;
    const Scratch<Real> scratch{static_cast<Real*>(job.scratch), 1};
    for (u64 sample = job.first; sample < job.first + job.count; sample += Lanes<Real>::count)
        staged_sample<Real, Path>(job, sample, scratch, job.sums + sample % job.slots);
}

template <class Real, template <class> class Model> Kernel with_payoff(std::string_view payoff) {
#define WITH(Payoff) \
    if (payoff == #Payoff) return simulate<Real, Walk<Real, Model, Payoff>>;
    EACH_PAYOFF(WITH)
    return nullptr;
}

template <class Real> Kernel find(std::string_view model, std::string_view payoff) {
    if (payoff == "Pathwise") return simulate<Real, Pathwise<Real>>;
    if (payoff == "Conditional") return simulate<Real, Conditional<Real>>;
    if (payoff == "ConditionalPathwise") return simulate<Real, ConditionalPathwise<Real>>;
    if (payoff == "BeyondBound") return model == "Heston" ? simulate<Real, Walk<Real, Heston, BeyondBound>> : nullptr;
#define UNDER(Model) \
    if (model == #Model) return with_payoff<Real, Model>(payoff);
    EACH_MODEL(UNDER)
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

// One Philox block, for the published known answers.
EXPORT void asian_pricer_philox(const PhiloxKeys* keys, u64 sample, u32 block, u32 stream, u32* out) {
    WordOf<Singles> words[4];
    Philox<Singles>(*keys, sample).words(block, words, stream);
    for (int k = 0; k < 4; ++k) out[k] = words[k][0];
}
