// The compiled loops of the deterministic methods. cpu_fallback/loops.py calls them.
#include "library.h"
#include "loops/bounds.h"
#include "loops/recursion.h"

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
