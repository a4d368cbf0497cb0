// What the series reads and writes. asian_pricer/engines/methods/lognormal_sum/sum_tables.py and series.py explain each
// column.
#pragma once
#include "real.h"

constexpr int NODE_FACTORS = 4;

struct SumRow {
    long long first_term, terms, first_clock, shapes, first_correlation, buckets;
};
struct TermRow {
    double amount, time, bucket, scale, scale_by_volatility, log_by_rate, log_by_yield, log_by_age;
};
struct ClockRow {
    double clock, by_volatility, by_age;
};
struct OutcomeRow {
    double price, error, unexplained, remote, greek_error, slope, theta, rho, dividend_rho, sizes[NODE_FACTORS];
};
struct BucketRow {
    double slope, curvature, vega;
};

// gpu_kernels/layout.py packs this.
struct SeriesBatch {
    const SumRow* sums;
    const TermRow* terms;
    const ClockRow* clocks;
    const double* correlations;
    const long long* sum;  // this and the next three are by trade
    const double *sign, *constant;
    const long long* first_bucket;
    const double* nodes;
    OutcomeRow* outcomes;
    BucketRow* buckets;  // null if no Greeks are wanted
    long long trades, node_count, node_factors, rank;
};

// One trade's terms, and where a pair of them finds its correlation and its clocks.
struct SumView {
    const TermRow* terms;
    const ClockRow* clocks;
    const double* correlations;
    int count, shapes, buckets;

    INLINE SumView(const SeriesBatch& batch, long long trade) {
        const SumRow& row = batch.sums[batch.sum[trade]];
        terms = batch.terms + row.first_term, clocks = batch.clocks + row.first_clock;
        correlations = batch.correlations + row.first_correlation;
        count = int(row.terms), shapes = int(row.shapes), buckets = int(row.buckets);
    }
    INLINE double correlation(int i, int j) const { return correlations[int(terms[i].bucket) * buckets + int(terms[j].bucket)]; }
    INLINE const ClockRow& clock(int i, int j) const {
        const int earlier = terms[i].time <= terms[j].time ? i : j;
        return clocks[shapes == 1 ? earlier : (int(terms[i].bucket) * shapes + int(terms[j].bucket)) * count + earlier];
    }
};

// A symmetric matrix keeps its lower triangle, row by row.
INLINE int row_start(int row) { return row * (row + 1) / 2; }

constexpr int SENTRIES = 6, SERIES_VECTORS = 16 + SENTRIES;

INLINE long long series_scratch_rows(const SeriesBatch& batch, int terms) {
    const int rank = int(batch.rank);
    return row_start(terms) * (batch.buckets ? 2 : 1) + terms * (SERIES_VECTORS + NODE_FACTORS + 2 * rank) + rank * (3 * rank + 2) + 1;
}
