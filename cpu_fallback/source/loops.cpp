// The compiled loops of the deterministic methods. cpu_fallback/loops.py calls them.
#include "library.h"
#include "loops/bounds.h"
#include "loops/recursion.h"
#include "loops/series.h"

#include <memory>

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

// Returns 0, or 1 if memory ran out.
EXPORT int asian_pricer_series(const void* packed_batch) {
    [[maybe_unused]] const FlushSubnormals flush;
    SeriesBatch batch;
    std::memcpy(&batch, packed_batch, sizeof batch);
    long most_terms = 0;
    for (long trade = 0; trade < batch.trades; ++trade) most_terms = std::max<long>(most_terms, batch.sums[batch.sum[trade]].terms);
    const std::unique_ptr<Doubles[]> scratch(new (std::nothrow) Doubles[series_scratch_rows(batch, most_terms)]);
    if (!scratch) return 1;
    for (long first = 0; first < batch.trades; first += Lanes<Doubles>::count) Series<Doubles>(batch, first, {scratch.get(), 1}).run();
    return 0;
}
