// The compiled loops of the deterministic methods. cpu_fallback/loops.py calls them.
#include "library.h"
#include "loops/bounds.h"
#include "loops/diffusion.h"
#include "loops/dupire.h"
#include "loops/recursion.h"
#include "loops/series.h"

#include <memory>

// Returns 0, or 1 if memory ran out.
template <class Work> static int attempted(Work work) {
    [[maybe_unused]] const FlushSubnormals flush;
    try {
        work();
    } catch (const std::exception&) {
        return 1;
    }
    return 0;
}

EXPORT int asian_pricer_recursion(long size, const double* amounts, const double* steps, double strike, double resolution,
                                  double* result) {
    return attempted([&] { DensityRecursion().run(size, amounts, steps, strike, resolution, result); });
}

EXPORT int asian_pricer_transform(long size, long step_count, long count, double damping, double spacing, const double* nodes,
                                  const double* differences, const double* masses, const double* steps, Complex<double>* result) {
    return attempted([&] { SumTransform(size, differences).run(nodes, masses, step_count, steps, damping, spacing, count, result); });
}

EXPORT int asian_pricer_dupire(const void* packed_tables, const void* packed_deviations, double* calls, double* slopes) {
    return attempted([&] {
        DupireTables tables;
        std::memcpy(&tables, packed_tables, sizeof tables);
        std::vector<double> deviations(tables.knots);
        std::memcpy(deviations.data(), packed_deviations, tables.knots * sizeof(double));
        std::fill_n(calls, tables.rows + 2, 0.0);
        if (slopes) std::fill_n(slopes, (tables.rows + 2) * tables.knots, 0.0);
        DupireStep(tables).run(deviations.data(), calls, slopes);
    });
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
