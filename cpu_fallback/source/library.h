// What the parts of the C library share.
#pragma once
#include "lanes.h"

#define EXPORT extern "C" __attribute__((visibility("default")))

// Subnormal numbers are slow, and too small to matter to a price. The GPU flushes them too.
struct FlushSubnormals {
#ifdef __SSE2__
    const unsigned saved = _mm_getcsr();
    FlushSubnormals() { _mm_setcsr(saved | 0x8040); }
    ~FlushSubnormals() { _mm_setcsr(saved); }
#endif
};
