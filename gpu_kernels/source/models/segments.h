// A function that is linear between points and flat outside.
#pragma once
#include "elementary.h"

template <class S> struct Segment {
    S from, length, slope;
};

// Summing clamped segments interpolates without a gather, which vectors lack. They follow the row, to its `width`.
template <class Real, class Row> INLINE Real along_segments(const Row& row, int width, Real at, Real lowest) {
    typedef ScalarOf<Real> S;
    const Segment<S>* segments = reinterpret_cast<const Segment<S>*>(&row + 1);
    for (int k = 0; k < (width - int(sizeof(Row) / sizeof(S))) / 3; ++k)
        lowest += min_of(max_of(at - segments[k].from, Real{}), splat<Real>(segments[k].length)) * segments[k].slope;
    return lowest;
}
