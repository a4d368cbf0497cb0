// Runs the linear-time price over a batch. cpu_fallback/loops.py calls it.
#include "library.h"
#include "loops/corrected_bound.h"

#include <algorithm>
#include <memory>

EXPORT int asian_pricer_corrected_bounds(const void* packed_batch) {
    BoundBatch batch;
    std::memcpy(&batch, packed_batch, sizeof batch);
    return attempted([&] {
        long long rows = 0;
        for (long long leg = 0; leg < (batch.piece_ends ? batch.piece_ends[batch.rows - 1] : batch.rows); ++leg) {
            const SumRow& sum = batch.sums[(long long)batch.legs[leg].sum];
            rows = std::max(rows, bound_scratch_rows(sum.terms, sum.buckets));
        }
        const std::unique_ptr<Doubles[]> memory(new Doubles[rows]);
        const Scratch<Doubles> scratch{memory.get(), 1};
        for (long long piece = 0; piece < batch.rows && batch.piece_ends; ++piece)
            for (long long first = 0; first < batch.scenarios; first += Lanes<Doubles>::count) revalue_piece(batch, piece, first, scratch);
        for (long long pair = 0; pair < batch.rows * batch.scenarios && !batch.piece_ends;) pair += price_pairs(batch, pair, scratch);
    });
}
