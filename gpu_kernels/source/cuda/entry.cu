// The GPU's entry points. Each row of blocks runs one job. Each thread owns one slot of its job's sums and one column of
// scratch memory, so threads share nothing: there are no atomics, barriers or shuffles, and every addition has its order.
#include "loops/corrected_bound.h"
#include "loops/series.h"
#include "sample.h"

constexpr int THREADS_PER_BLOCK = 128;

template <class Real, class Path, bool Staging>
__global__ void __launch_bounds__(THREADS_PER_BLOCK, 2) simulate(const Job* __restrict__ jobs) {
    const Job& job = jobs[blockIdx.y];
    const int thread = blockIdx.x * blockDim.x + threadIdx.x, slot = job.first_slot + thread;
    if (thread >= job.threads) return;
    const Scratch<Real> scratch{Staging ? static_cast<Real*>(job.scratch) + thread : nullptr, job.threads};
    for (u64 offset = slot; offset < job.count; offset += job.slots) {
        if constexpr (Staging)
            staged_sample<Real, Path>(job, job.first + offset, scratch, job.sums + slot);
        else
            streamed_sample<Real, Path>(job, job.first + offset, scratch, job.sums + slot);
    }
}

// Adds each column's slots into its groups. Slot s holds samples whose number is first + s modulo the groups.
extern "C" __global__ void __launch_bounds__(THREADS_PER_BLOCK) fold(const Job* __restrict__ jobs) {
    const Job& job = jobs[blockIdx.y];
    const int thread = blockIdx.x * blockDim.x + threadIdx.x, column = thread / job.groups, group = thread % job.groups;
    if (column >= job.columns) return;
    double total = 0;
    for (int slot = group; slot < job.slots; slot += job.groups) total += job.sums[u64(column) * job.slots + slot];
    job.folded[column * job.groups + (job.first + group) % job.groups] = total;
}

// The series of the deterministic method, a trade a thread.
template <class Real>
__global__ void __launch_bounds__(THREADS_PER_BLOCK) series(const SeriesBatch batch, Real* scratch, long long first, int threads) {
    const int thread = blockIdx.x * blockDim.x + threadIdx.x;
    if (thread < threads) Series<Real>(batch, first + thread, {scratch + thread, threads}).run();
}

// The linear-time price. A thread takes one leg, or one piece of the legs, in one scenario.
template <class Real>
__global__ void __launch_bounds__(THREADS_PER_BLOCK, 2) corrected_bounds(const BoundBatch batch, Real* scratch, long long first, int threads) {
    const int thread = blockIdx.x * blockDim.x + threadIdx.x;
    if (thread >= threads) return;
    if (batch.piece_ends)
        revalue_piece<Real>(batch, (first + thread) / batch.scenarios, (first + thread) % batch.scenarios, {scratch + thread, threads});
    else
        price_pairs<Real>(batch, first + thread, {scratch + thread, threads});
}

// Adds the P&L of each group's pieces. A thread takes one group in one scenario.
extern "C" __global__ void __launch_bounds__(THREADS_PER_BLOCK)
    fold_pieces(const PairRow* pieces, const long long* ends, PairRow* groups, long long scenarios, long long count) {
    const long long thread = (long long)blockIdx.x * blockDim.x + threadIdx.x, group = thread / scenarios;
    if (thread >= count) return;
    PairRow total{0, 0};
    for (long long piece = group ? ends[group - 1] : 0; piece < ends[group]; ++piece) {
        const PairRow part = pieces[piece * scenarios + thread % scenarios];
        total.first += part.first, total.second += part.second;
    }
    groups[thread] = total;
}
