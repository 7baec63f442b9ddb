/* Samples allocations without adding an instruction to the fast paths.
 *
 * A bin's countdown is set to the number of its blocks before the next sample, so the fast path
 * fails at that call, which then comes here. Requests that have no bin use a per-thread countdown
 * of bytes. Gaps between samples are memoryless, so separate countdowns are equivalent to a single
 * one.
 *
 * The free of a sampled block also misses the fast path: a small one comes from a span of
 * rr_shared_owner, and a larger one has no tag. */
#include "malloc/modes/profile/sampling.h"

#include "malloc/modes/profile/modules.h"
#include "malloc/modes/profile/probability.h"
#include "malloc/modes/profile/samples.h"
#include "malloc/thread/fast-paths.h"
#include "malloc/thread/threads.h"
#include "os/identity.h"
#include "os/process.h"
#include "os/wait.h"

static struct {
    const rr_engine_t *inner;
    void (*at_failure)(void);
    double rate;
    bool fast;
    uint64_t seed;
    _Atomic uint32_t threads; /* seeded so far; relaxed, as it only has to differ */
} sampling;

static RR_THREAD_LOCAL struct {
    uint64_t random; /* 0 until it is seeded */
    double bytes_left;
} thread;

static double draw_gap(void)
{
    return rr_random_exponential(&thread.random) * sampling.rate;
}

static RR_COLD void seed_thread(void)
{
    const uint32_t number = atomic_fetch_add_explicit(&sampling.threads, 1, memory_order_relaxed);
    thread.random = rr_hash_add(rr_hash_add(sampling.seed, number), 0) | 1;
    thread.bytes_left = draw_gap();
}

void rr_sampling_reseed(void)
{
    const uint64_t place = rr_hash_add((uintptr_t)&thread, (uint64_t)rr_os_thread_id().process);
    sampling.seed = rr_hash_add(place, rr_os_clock(CLOCK_MONOTONIC));
    thread.random = 0;
}

static void restart_countdown(rr_owner_t *owner, size_t size_class)
{
    rr_bin_t *bin = &owner->bins[size_class];
    const double blocks = draw_gap() / rr_class_sizes[size_class];
    bin->sampling = blocks < RR_BIN_MAX_COUNTDOWN ? RR_SAMPLE_DUE : RR_NO_SAMPLE_DUE;
    rr_bin_set_countdown(owner, bin,
                         bin->sampling == RR_SAMPLE_DUE ? (size_t)blocks : RR_BIN_MAX_COUNTDOWN);
}

/* The next two count one allocation down. If it is to be sampled, they return the size that its
 * probability is based on; else 0. */

static size_t count_down_to_sample(rr_owner_t *owner, size_t size_class)
{
    rr_bin_t *bin = &owner->bins[size_class];
    if (rr_bin_countdown(bin) == 0 && bin->sampling != RR_SAMPLE_DUE)
        restart_countdown(owner, size_class);
    const size_t left = rr_bin_countdown(bin);
    if (left != 0) {
        rr_bin_set_countdown(owner, bin, left - 1);
        return 0;
    }
    restart_countdown(owner, size_class);
    return rr_class_sizes[size_class];
}

static size_t count_bytes(size_t size)
{
    size = rr_max(size, RR_MIN_ALIGN);
    thread.bytes_left -= (double)size;
    if (thread.bytes_left >= 0)
        return 0;
    thread.bytes_left = draw_gap();
    return size;
}

static bool is_in_span(const void *block)
{
    return sampling.fast && rr_class_is_small(rr_tag_class(rr_map_tag(block)));
}

static RR_NOINLINE void record(void *block, size_t size, size_t sampled_size)
{
    if (sampling.fast && !is_in_span(block))
        rr_map_set(block, rr_map_run(block), 0);
    rr_call_stack_t stack;
    rr_call_stack_capture(&stack);
    rr_modules_translate(&stack);
    rr_sample_add(block, size, 1 / rr_sample_probability((double)sampled_size / sampling.rate),
                  &stack);
}

static void *allocate(size_t size, size_t alignment, bool zero)
{
    if (RR_UNLIKELY(thread.random == 0))
        seed_thread();
    rr_owner_t *owner = sampling.fast ? rr_thread_owner() : &rr_shared_owner;
    const size_t size_class = owner != &rr_shared_owner ? rr_fast_class(size, alignment) : 0;
    const size_t sampled_size =
        size_class != 0 ? count_down_to_sample(owner, size_class) : count_bytes(size);
    const bool use_shared_owner =
        sampled_size != 0 && owner != &rr_shared_owner && size <= RR_SMALL_MAX;
    if (use_shared_owner)
        rr_tls.owner = &rr_shared_owner;
    void *block = sampling.inner->allocate(size, alignment, zero);
    if (use_shared_owner)
        rr_tls.owner = owner;
    if (RR_UNLIKELY(block == NULL))
        sampling.at_failure();
    else if (sampled_size != 0)
        record(block, size, sampled_size);
    return block;
}

static void release(void *block)
{
    rr_sample_remove(block);
    sampling.inner->release(block);
}

/* A resized block counts as a new one, unless it is small and stays as it is. */
static void *resize(void *block, size_t size)
{
    if (is_in_span(block))
        return sampling.inner->resize(block, size);
    rr_sample_t *sample = rr_sample_detach(block);
    void *resized = sampling.inner->resize(block, size);
    if (sample != NULL)
        rr_sample_finish_resize(sample, resized == NULL);
    if (RR_UNLIKELY(thread.random == 0))
        seed_thread();
    const size_t sampled_size = resized != NULL ? count_bytes(size) : 0;
    if (sampled_size != 0)
        record(resized, size, sampled_size);
    return resized;
}

static void measure(rrmm_stats_t *stats)
{
    sampling.inner->measure(stats);
    stats->modes |= RRMM_MODE_PROFILE;
}

static void locks(rr_lock_fn *action)
{
    rr_modules_locks(action);
    rr_samples_locks(action);
    sampling.inner->locks(action);
}

const rr_engine_t *rr_sampling_start(const rr_engine_t *inner, size_t rate, bool fast,
                                     void (*at_failure)(void))
{
    static rr_engine_t engine;
    if (!rr_samples_start(rate) || !rr_modules_start())
        return NULL;
    sampling.inner = inner;
    sampling.at_failure = at_failure;
    sampling.rate = (double)rate;
    sampling.fast = fast;
    rr_shared_owner.keeps_spans = fast;
    rr_sampling_reseed();
    engine = *inner;
    engine.allocate = allocate;
    engine.release = release;
    engine.resize = resize;
    engine.measure = measure;
    engine.locks = locks;
    return &engine;
}
