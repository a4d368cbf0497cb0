// The GPU's entry points. Each thread owns one slot of the sums and one column of scratch memory, so threads share
// nothing: there are no atomics, barriers or shuffles, and the order of every addition is fixed.
#include "sample.h"

constexpr int THREADS_PER_BLOCK = 128;

template <class Real, class Path, bool Staging>
__global__ void __launch_bounds__(THREADS_PER_BLOCK, 2) simulate(const Job job) {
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
extern "C" __global__ void __launch_bounds__(THREADS_PER_BLOCK)
    fold(const double* sums, double* folded, int columns, int slots, int groups, int first_group) {
    const int thread = blockIdx.x * blockDim.x + threadIdx.x, column = thread / groups, group = thread % groups;
    if (column >= columns) return;
    double total = 0;
    for (int slot = group; slot < slots; slot += groups) total += sums[u64(column) * slots + slot];
    folded[column * groups + (first_group + group) % groups] = total;
}
