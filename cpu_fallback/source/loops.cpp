// The compiled loops of the deterministic methods. cpu_fallback/loops.py calls them.
#define MOST_VECTOR_BITS 256  // they work on one trade, whose short rows would not fill wider vectors
#include "library.h"
#include "loops/bounds.h"
#include "loops/diffusion.h"
#include "loops/dupire.h"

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
