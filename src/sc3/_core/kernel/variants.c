/* Which variants of the loops this CPU runs. */

#include "common.h"

#if defined(SDOT) && defined(__linux__)
#include <sys/auxv.h>

#ifndef HWCAP_ASIMDDP
#define HWCAP_ASIMDDP (1 << 20)
#endif

static int has_sdot(void) { return (getauxval(AT_HWCAP) & HWCAP_ASIMDDP) != 0; }
#elif defined(SDOT) && defined(__APPLE__)
#include <sys/sysctl.h>

static int has_sdot(void) {
    int has = 0;
    size_t size = sizeof has;
    return sysctlbyname("hw.optional.arm.FEAT_DotProd", &has, &size, NULL, 0) == 0 && has;
}
#elif defined(HAS_NEON)
static int has_sdot(void) { return 0; }
#endif

/* Their names, with the best last. */
const char *sc3_variants(void) {
#ifdef __x86_64__
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return "portable";
    if (__builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512vnni"))
        return "portable avx2 avx512";
    return "portable avx2";
#elif defined(HAS_NEON)
    return has_sdot() ? "portable neon sdot" : "portable neon";
#else
    return "portable";
#endif
}
