// Just enough of CUDA to run the real __global__ entry points on a CPU, under the sanitizers.
// The kernels share nothing between threads (test_machine_code.py checks that), so each thread runs to its end.
#include <cmath>
#include <cstdlib>

#define __device__
#define __global__
#define __forceinline__ inline
#define __launch_bounds__(...)

struct Index {
    unsigned x, y;
};
static Index threadIdx, blockIdx, blockDim;

// 0 gives correctly rounded intrinsics; 1 or -1 gives each the largest error that CUDA allows it, all on one side.
static double intrinsic_error;

inline unsigned __brev(unsigned word) {
    unsigned reversed = 0;
    for (int bit = 0; bit < 32; ++bit) reversed |= (word >> bit & 1u) << (31 - bit);
    return reversed;
}

inline float emulated_expf(float x) {
    return float(std::exp(double(x)) * (1 + intrinsic_error * 0x1p-23 * (2 + std::floor(std::fabs(1.173 * x)))));
}

inline float emulated_logf(float x) {
    const double exact = std::log(double(x));
    return float(exact - intrinsic_error * (x >= 0.5f ? std::exp2(-21.41) : 3 * 0x1p-23 * std::fabs(exact)));
}

inline void emulated_sincosf(float x, float* sine, float* cosine) {
    *sine = float(std::sin(double(x)) + intrinsic_error * std::copysign(std::exp2(-21.41), x));
    *cosine = float(std::cos(double(x)) + intrinsic_error * std::exp2(-21.19));
}

inline void emulated_sincospi(double x, double* sine, double* cosine) {
    *sine = std::sin(M_PI * x);
    *cosine = std::cos(M_PI * x);
}

// The C library has its own functions of these names.
#define __expf emulated_expf
#define __logf emulated_logf
#define __sincosf emulated_sincosf
#define sincospi emulated_sincospi
