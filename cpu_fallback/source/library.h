// What the parts of the C library share.
#pragma once
#include "lanes.h"

#include <exception>

#define EXPORT extern "C" __attribute__((visibility("default")))

// Subnormal numbers are slow, and too small to matter to a price. The GPU flushes them too.
struct FlushSubnormals {
#ifdef __SSE2__
    const unsigned saved = _mm_getcsr();
    FlushSubnormals() { _mm_setcsr(saved | 0x8040); }
    ~FlushSubnormals() { _mm_setcsr(saved); }
#endif
};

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
