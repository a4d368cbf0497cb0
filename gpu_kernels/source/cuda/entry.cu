// The GPU's entry points. Each row of blocks runs one job. Each thread owns one slot of its job's sums and one column of
// scratch memory, so threads share nothing: there are no atomics, barriers or shuffles, and every addition has its order.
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
