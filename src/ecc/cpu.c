/* Asks the processor which instructions it has. */
#include "ecc/cpu.h"

#if defined(__x86_64__)

#include <cpuid.h>

static const char *const path_names[RR_PATH_COUNT] = {"portable", "sse4.2", "avx2", "avx2-clmul",
                                                      "avx512"};

/* The registers that the kernel must save for us, as bits of XCR0. */
enum {
    SAVES_YMM = 0x06,
    SAVES_ZMM = 0xe6
};
enum {
    LEAF_FEATURES = 1,
    LEAF_EXTENDED_FEATURES = 7
};

static bool has_all(unsigned bits, unsigned wanted)
{
    return (bits & wanted) == wanted;
}

static enum rr_path widest_path(void)
{
    unsigned eax = 0;
    unsigned ebx = 0;
    unsigned ecx = 0;
    unsigned edx = 0;
    unsigned saved = 0;

    if (!__get_cpuid(LEAF_FEATURES, &eax, &ebx, &ecx, &edx) || !has_all(ecx, bit_SSE4_2))
        return RR_PATH_PORTABLE;
    if (!has_all(ecx, bit_OSXSAVE | bit_AVX))
        return RR_PATH_CRC;
    const bool multiplies = has_all(ecx, bit_PCLMUL);
    __asm__ volatile("xgetbv" : "=a"(saved), "=d"(edx) : "c"(0));
    if (!has_all(saved, SAVES_YMM) ||
        !__get_cpuid_count(LEAF_EXTENDED_FEATURES, 0, &eax, &ebx, &ecx, &edx) ||
        !has_all(ebx, bit_AVX2))
        return RR_PATH_CRC;
    if (!multiplies)
        return RR_PATH_AVX2;
    if (!has_all(saved, SAVES_ZMM) || !has_all(ebx, bit_AVX512F | bit_AVX512BW) ||
        !has_all(ecx, bit_AVX512VBMI | bit_GFNI))
        return RR_PATH_FOLDING;
    return RR_PATH_AVX512;
}

/* Zen and Zen 2 start a CRC instruction only every third cycle. No other maker has their family. */
static bool has_slow_crc(void)
{
    enum {
        FAMILY_BITS = 0xff00f00,
        ZEN_FAMILY = 0x0800f00
    };
    unsigned signature = 0;
    unsigned other = 0;

    return __get_cpuid(LEAF_FEATURES, &signature, &other, &other, &other) &&
           (signature & FAMILY_BITS) == ZEN_FAMILY;
}

#elif defined(__aarch64__) && __STDC_HOSTED__

#include <sys/auxv.h>

static const char *const path_names[RR_PATH_COUNT] = {"portable", "armv8-crc"};

static enum rr_path widest_path(void)
{
    return (getauxval(AT_HWCAP) & HWCAP_CRC32) != 0 ? RR_PATH_CRC : RR_PATH_PORTABLE;
}

#elif defined(__aarch64__) && defined(__ARM_FEATURE_CRC32)

static const char *const path_names[RR_PATH_COUNT] = {"portable", "armv8-crc"};

/* With no kernel to ask, -march decides. */
static enum rr_path widest_path(void)
{
    return RR_PATH_CRC;
}

#else

static const char *const path_names[RR_PATH_COUNT] = {"portable"};

static enum rr_path widest_path(void)
{
    return RR_PATH_PORTABLE;
}

#endif

#ifndef __x86_64__
#define has_slow_crc() false
#endif

/* Relaxed throughout: threads that detect at once all store the same path. */
atomic_uint rr_cpu_disabled = UINT32_MAX;

static unsigned disabled_above(enum rr_path path)
{
    return UINT32_MAX << 2 * (path + 1);
}

static void choose(enum rr_path path)
{
    atomic_store_explicit(&rr_cpu_disabled, disabled_above(path), memory_order_relaxed);
}

/* RR_PATH_COUNT if none has been chosen, or the choice is damaged. */
static enum rr_path chosen(void)
{
    const unsigned disabled = atomic_load_explicit(&rr_cpu_disabled, memory_order_relaxed);
    enum rr_path path = RR_PATH_PORTABLE;

    while (path < RR_PATH_COUNT && disabled != disabled_above(path))
        path++;
    return path;
}

void rr_cpu_detect(void)
{
    if (chosen() != RR_PATH_COUNT)
        return;
    const enum rr_path path = widest_path();
    choose(path == RR_PATH_FOLDING && !has_slow_crc() ? RR_PATH_AVX2 : path);
}

bool rr_cpu_force(enum rr_path path)
{
    if (path > widest_path())
        return false;
    choose(path);
    return true;
}

const char *rr_cpu_path_name(void)
{
    enum rr_path path;

    while ((path = chosen()) == RR_PATH_COUNT)
        rr_cpu_detect();
    return path_names[path];
}
