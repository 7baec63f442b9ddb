/* Keeps the sites and samples, in the allocator's metadata memory. */
#include "malloc/modes/profile/samples.h"

#include "malloc/base/metadata.h"
#include "malloc/modes/profile/probability.h"

#include <string.h>

enum {
    SITE_BUCKET_BITS = 12,
    /* Sites are never freed, and a recursive program may produce new stacks without end. Past this
     * many bytes of sites, new stacks are truncated to SHORT_STACK frames. */
    MAX_SITE_BYTES = 64 << 20,
    SHORT_STACK = 4,
    /* The table has a bucket for each sample that a 4 GiB heap would have, within these bounds. */
    HEAP_BITS = 32,
    MIN_BUCKET_BITS = 10,
    MAX_BUCKET_BITS = 20
};

/* Relaxed: changed under the lock. Without it, only a bucket is compared with NULL, and whoever
 * frees a sample got the block after the bucket was filled. */
typedef rr_sample_t *_Atomic link_t;

struct rr_sample {
    link_t next;
    const void *block;
    rr_site_t *site;
    uint64_t scaled_count, bytes;
};

static struct {
    link_t *buckets;
    unsigned bucket_bits;
    rr_site_t **sites;

    _Alignas(RR_CACHE_LINE) rr_lock_t lock;
    rr_sample_t *free_samples;
    const rr_site_t *_Atomic newest;
    size_t site_bytes;
    rr_sum_t live; /* of all sites */
} table;

bool rr_samples_start(size_t rate)
{
    table.bucket_bits =
        (unsigned)rr_min(rr_max(HEAP_BITS - rr_log2(rate), MIN_BUCKET_BITS), MAX_BUCKET_BITS);
    table.buckets = rr_meta_alloc(sizeof(link_t) << table.bucket_bits);
    table.sites = rr_meta_alloc(sizeof(rr_site_t *) << SITE_BUCKET_BITS);
    return table.buckets != NULL && table.sites != NULL;
}

static link_t *bucket_of(const void *block)
{
    return &table.buckets[rr_hash_add(0, (uintptr_t)block) >> (64 - table.bucket_bits)];
}

/* The site for a stack's first `depth` frames; NULL if it is new and must not or cannot be
 * created. */
static rr_site_t *site_of(const uintptr_t *frames, size_t depth, bool may_create)
{
    uint64_t hash = 0;
    for (size_t i = 0; i < depth; i++)
        hash = rr_hash_add(hash, frames[i]);
    rr_site_t **bucket = &table.sites[hash >> (64 - SITE_BUCKET_BITS)], *site;
    const size_t size = depth * sizeof *frames;
    for (site = *bucket; site != NULL; site = site->next)
        if (site->depth == depth && memcmp(site->frames, frames, size) == 0)
            return site;
    if (!may_create || (site = rr_meta_alloc(sizeof *site + size)) == NULL)
        return NULL;
    table.site_bytes += rr_align_up(sizeof *site + size, RR_CACHE_LINE);
    site->depth = depth;
    memcpy(site->frames, frames, size);
    site->next = *bucket;
    *bucket = site;
    site->older = RR_LOAD(table.newest);
    /* Release: the list is read without the lock. */
    atomic_store_explicit(&table.newest, site, memory_order_release);
    return site;
}

const rr_site_t *rr_newest_site(void)
{
    /* Acquire: pairs with the store that adds one. */
    return atomic_load_explicit(&table.newest, memory_order_acquire);
}

uint64_t rr_samples_live_bytes(void)
{
    return RR_LOAD(table.live.bytes);
}

static void add_to(rr_sum_t *sum, uint64_t scaled_count, uint64_t bytes)
{
    RR_STORE(sum->scaled_count, RR_LOAD(sum->scaled_count) + scaled_count);
    RR_STORE(sum->bytes, RR_LOAD(sum->bytes) + bytes);
}

static void insert_sample(rr_sample_t *sample)
{
    link_t *bucket = bucket_of(sample->block);
    RR_STORE(sample->next, RR_LOAD(*bucket));
    RR_STORE(*bucket, sample);
}

static rr_sample_t *unlink_sample(const void *block)
{
    rr_sample_t *sample;
    link_t *link = bucket_of(block);
    while ((sample = RR_LOAD(*link)) != NULL && sample->block != block)
        link = &sample->next;
    if (sample != NULL)
        RR_STORE(*link, RR_LOAD(sample->next));
    return sample;
}

static void free_sample(rr_sample_t *sample)
{
    add_to(&sample->site->live, -sample->scaled_count, -sample->bytes);
    add_to(&table.live, -sample->scaled_count, -sample->bytes);
    RR_STORE(sample->next, table.free_samples);
    table.free_samples = sample;
}

static rr_sample_t *new_sample(void)
{
    rr_sample_t *sample = table.free_samples;
    if (sample == NULL)
        return rr_meta_alloc(sizeof *sample);
    table.free_samples = RR_LOAD(sample->next);
    return sample;
}

static uint64_t rounded(double value)
{
    return (uint64_t)(2 * value + 1) / 2;
}

void rr_sample_add(const void *block, size_t size, double weight, const rr_call_stack_t *stack)
{
    rr_malloc_lock(&table.lock);
    rr_site_t *site = site_of(stack->frames, stack->depth, table.site_bytes < MAX_SITE_BYTES);
    if (site == NULL)
        site = site_of(stack->frames, rr_min(stack->depth, SHORT_STACK), true);
    rr_sample_t *sample = site != NULL ? new_sample() : NULL;
    if (sample != NULL) {
        sample->block = block;
        sample->site = site;
        sample->scaled_count = rounded(weight * RR_COUNT_SCALE);
        sample->bytes = rounded(weight * (double)size);
        add_to(&site->total, sample->scaled_count, sample->bytes);
        add_to(&site->live, sample->scaled_count, sample->bytes);
        add_to(&table.live, sample->scaled_count, sample->bytes);
        insert_sample(sample);
    }
    rr_malloc_unlock(&table.lock);
}

void rr_sample_remove(const void *block)
{
    if (RR_LOAD(*bucket_of(block)) == NULL)
        return;
    rr_malloc_lock(&table.lock);
    rr_sample_t *sample = unlink_sample(block);
    if (sample != NULL)
        free_sample(sample);
    rr_malloc_unlock(&table.lock);
}

rr_sample_t *rr_sample_detach(const void *block)
{
    if (RR_LOAD(*bucket_of(block)) == NULL)
        return NULL;
    rr_malloc_lock(&table.lock);
    rr_sample_t *sample = unlink_sample(block);
    rr_malloc_unlock(&table.lock);
    return sample;
}

void rr_sample_finish_resize(rr_sample_t *sample, bool still_live)
{
    rr_malloc_lock(&table.lock);
    (still_live ? insert_sample : free_sample)(sample);
    rr_malloc_unlock(&table.lock);
}

void rr_samples_locks(rr_lock_fn *action)
{
    action(&table.lock);
}
