// What a build says of itself. Python calls this before it knows that the processor can run the rest.
#define EXPORT extern "C" __attribute__((visibility("default")))

#ifdef __x86_64__
__attribute__((target("arch=x86-64")))
#endif
static int is_supported() {
    bool supported = true;
#ifdef NEEDS_AVX2
    supported = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#endif
#ifdef NEEDS_AVX512F
    supported = supported && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw");
#endif
    return supported;
}

EXPORT int asian_pricer_is_supported() { return is_supported(); }

EXPORT unsigned long long asian_pricer_source_digest() { return SOURCE_DIGEST; }
