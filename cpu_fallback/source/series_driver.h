// Runs the series over a batch, a vector of trades at a time.
#pragma once
#include "loops/series.h"

#include <algorithm>
#include <memory>

template <class Real> void run_series(const SeriesBatch& batch) {
    long most_terms = 0;
    for (long trade = 0; trade < batch.trades; ++trade) most_terms = std::max<long>(most_terms, batch.sums[batch.sum[trade]].terms);
    const std::unique_ptr<Real[]> scratch(new Real[series_scratch_rows(batch, most_terms)]);
    for (long first = 0; first < batch.trades; first += Lanes<Real>::count) Series<Real>(batch, first, {scratch.get(), 1}).run();
}
