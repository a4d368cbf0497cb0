// The elementary functions of a CUDA thread.
#pragma once
#include "real.h"

// docs/performance.md bounds what the fast intrinsics cost in accuracy.
INLINE float exp_of(float x) { return __expf(x); }
INLINE float quick_log_of(float x) { return __logf(x); }
INLINE float log_of(float x) { return logf(x); }
INLINE float sqrt_of(float x) { return sqrtf(x); }
INLINE float abs_of(float x) { return fabsf(x); }
INLINE float max_of(float a, float b) { return fmaxf(a, b); }
INLINE float min_of(float a, float b) { return fminf(a, b); }
INLINE void sin_cos_of(float half_turns, float& sine, float& cosine) {
    __sincosf(3.14159265358979f * half_turns, &sine, &cosine);
}

INLINE double exp_of(double x) { return exp(x); }
INLINE double quick_log_of(double x) { return log(x); }
INLINE double log_of(double x) { return log(x); }
INLINE double sqrt_of(double x) { return sqrt(x); }
INLINE double abs_of(double x) { return fabs(x); }
INLINE double max_of(double a, double b) { return fmax(a, b); }
INLINE double min_of(double a, double b) { return fmin(a, b); }
INLINE void sin_cos_of(double half_turns, double& sine, double& cosine) { sincospi(half_turns, &sine, &cosine); }
