// The compiled loops that price many trades in one call. cpu_fallback/loops.py calls them.
#include "library.h"
#include "loops/recursion.h"
#include "series_driver.h"

// Sum k has the terms from ends[k - 1] up to ends[k], and four results.
EXPORT int asian_pricer_recursion(long count, const long long* ends, const double* amounts, const double* steps,
                                  const double* strikes, double resolution, double* results) {
    return attempted([&] {
        DensityRecursion recursion;
        for (long sum = 0, first = 0; sum < count; first = ends[sum++])
            recursion.run(ends[sum] - first, amounts + first, steps + first, strikes[sum], resolution, results + 4 * sum);
    });
}

void run_series_on_two_lanes(const SeriesBatch& batch);

EXPORT int asian_pricer_series(const void* packed_batch) {
    SeriesBatch batch;
    std::memcpy(&batch, packed_batch, sizeof batch);
    return attempted([&] { batch.trades <= 2 ? run_series_on_two_lanes(batch) : run_series<Doubles>(batch); });
}
