/* The slow paths of the real-time caches: refilling, draining and repairing lists, and assigning
 * caches to threads.
 *
 * A list that is removed from its cache becomes the `orphan` list, which is freed one block per
 * step. Every word here in which a bit flip could leak a block, or give two threads the same cache,
 * is a guarded word (ecc/guard.h). */
#include "malloc/modes/realtime-transfer.h"

#include "heap/batch.h"
#include "malloc/thread/threads.h"
#include "os/memory.h"
#include "os/resident.h"

enum {
    RESERVE_DIVISOR = 4,  /* caching needs a free block larger than 1/N of the heap */
    FULL_DIVISOR = 512,   /* a full list holds at most 1/N of the heap */
    BATCH_DIVISOR = 4096, /* a batch holds at most 1/N of the heap, */
    BATCH_BYTES = 4096,   /* and at most this many bytes */
    HEADS_PER_STEP = 8,   /* closed heads that one step may skip */
    CACHES_PER_WORD = 32, /* of `taken` */
    DETACHED = UINT8_MAX  /* in rr_tls.uncached_calls */
};

#define TAKEN_LIMIT (UINT64_C(1) << CACHES_PER_WORD)

rr_rt_config_t rr_rt_config;

static struct {
    uint64_t reserve;
    pthread_key_t key;
    _Atomic uint64_t taken[RR_RT_CACHES / CACHES_PER_WORD]; /* guarded: a bit for each cache */

    /* Under the heap's lock. Lists are numbered through all caches, and visited from the last. */
    _Atomic uint64_t used;      /* guarded: the number of lists in caches ever used */
    _Atomic uint64_t undrained; /* guarded: no list from this one on is open */
    _Atomic uint64_t orphan;    /* guarded, as a head is */
    unsigned close_requests;
    size_t scrub_cursor; /* not guarded, as any value is valid */
    size_t split;
    _Atomic size_t lost; /* relaxed: it is read without the lock, and orders nothing */
} state;

enum {
    ALL_LISTS = RR_RT_CACHES * RR_RT_LISTS
};

/* Guarded words. Relaxed: the lock orders them, or they are independent. */

static RR_COLD void report(const _Atomic uint64_t *word, bool repaired)
{
    rr_heap_report(rr_rt_config.heap, word, RRMM_FAULT_BOOKKEEPING,
                   repaired ? RRMM_FAULT_CORRECTED : RRMM_FAULT_UNCORRECTABLE);
}

/* Decodes and corrects a guarded word; `fallback` if it is beyond repair. */
static uint64_t decode_or(uint64_t seen, uint64_t limit, uint64_t fallback)
{
    const uint64_t payload = rr_guard_correct(seen, 0);
    return payload < limit ? payload : fallback;
}

static RR_COLD uint64_t recover(const _Atomic uint64_t *word, uint64_t seen, uint64_t limit,
                                uint64_t fallback)
{
    report(word, decode_or(seen, limit, limit) != limit);
    return decode_or(seen, limit, fallback);
}

RR_INLINE void store(_Atomic uint64_t *word, uint64_t payload)
{
    RR_STORE(*word, rr_rt_encode(payload));
}

/* For a word that no other thread changes meanwhile. */
RR_INLINE uint64_t load(_Atomic uint64_t *word, uint64_t limit, uint64_t fallback)
{
    const uint64_t seen = RR_LOAD(*word);
    uint64_t payload = rr_rt_decode(seen);
    if (RR_UNLIKELY(payload >= limit))
        store(word, payload = recover(word, seen, limit, fallback));
    return payload;
}

RR_INLINE size_t load_list_count(_Atomic uint64_t *word)
{
    return (size_t)load(word, ALL_LISTS + 1, ALL_LISTS);
}

RR_INLINE uint64_t load_list(_Atomic uint64_t *head)
{
    return load(head, rr_rt_config.list_limit, RR_RT_CLOSED);
}

/* For a word that its thread may change concurrently, but never while it is damaged. */
static void scrub_word(_Atomic uint64_t *word, uint64_t limit, uint64_t fallback)
{
    uint64_t seen = RR_LOAD(*word);
    if (rr_rt_decode(seen) >= limit &&
        atomic_compare_exchange_strong_explicit(word, &seen,
                                                rr_rt_encode(decode_or(seen, limit, fallback)),
                                                memory_order_relaxed, memory_order_relaxed))
        (void)recover(word, seen, limit, fallback);
}

/* Lists */

RR_INLINE bool has_blocks(uint64_t list)
{
    return list >= RR_RT_LENGTHS;
}

RR_INLINE void *block_at(uint64_t offset)
{
    return (unsigned char *)rr_rt_config.heap + (size_t)offset;
}

/* Recovers the link of a block whose two copies disagree: from an undamaged copy, or else by
 * correcting one flipped bit in the first. RR_RT_CLOSED if both fail. */
static RR_COLD uint64_t recover_link(const void *block, size_t length)
{
    const _Atomic uint64_t *words = rr_rt_words(block);
    const uint64_t copies[] = {RR_LOAD(words[0]), RR_LOAD(words[1]) - rr_rt_cookie(block)};
    const uint64_t links[] = {rr_rt_decode(copies[0]), rr_rt_decode(copies[1]),
                              rr_guard_correct(copies[0], 0)};

    for (size_t i = 0; i < RR_COUNT(links); i++) {
        if (links[i] < rr_rt_config.list_limit && rr_rt_length(links[i]) == length - 1) {
            report(&words[i == 0], true);
            return links[i];
        }
    }
    report(words, false);
    RR_STORE(state.lost, RR_LOAD(state.lost) + 1);
    return RR_RT_CLOSED;
}

/* Pops the first block of a non-empty list. If both copies of its link are lost, the block may be
 * in use after a double free, so this returns NULL and leaks the list. */
RR_INLINE void *pop(uint64_t *list)
{
    void *block = block_at(rr_rt_first(*list));
    uint64_t link;
    if (RR_LIKELY(rr_rt_is_linked(block, &link)))
        *list = rr_rt_decode(link);
    else if ((*list = recover_link(block, rr_rt_length(*list))) == RR_RT_CLOSED)
        return NULL;
    rr_rt_unlink(block);
    return block;
}

/* Pops the first block and those after it that are adjacent in one direction, merged into one. */
static void *pop_batch(uint64_t *list, uint64_t size, size_t max)
{
    unsigned char *const first = block_at(rr_rt_first(*list));
    const bool down = rr_rt_first(rr_rt_decode(RR_LOAD(*rr_rt_words(first)))) < rr_rt_first(*list);
    const ptrdiff_t stride = down ? -(ptrdiff_t)size : (ptrdiff_t)size;
    /* A guarded word is linear in its payload, so each link between adjacent blocks is known in
     * advance. */
    const uint64_t step = (rr_rt_list((uint64_t)stride, 0) - 1) * RR_GUARD_MULTIPLIER;
    uint64_t expected = rr_rt_encode(*list), link;
    unsigned char *last = first;
    size_t count = 1;

    while (count < max && RR_LOAD(*rr_rt_words(last)) == (expected += step)) {
        last += stride;
        count++;
    }
    unsigned char *const lowest = down ? last : first;
    if (count == 1 || !rr_rt_is_linked(last, &link) ||
        !rr_heap_join(rr_rt_config.heap, rr_rt_offset(lowest), size, count))
        return pop(list);
    for (unsigned char *block = lowest; block != lowest + count * size; block += size)
        rr_rt_unlink(block);
    *list = rr_rt_decode(link);
    state.split -= count - 1;
    return lowest;
}

bool rr_rt_is_cached(const void *block)
{
    const uint64_t offset = rr_rt_offset(block), index = rr_rt_index_of(block);
    rr_block_t found;

    if (index < RR_RT_LISTS)
        return rr_rt_has_cookie(block) ||
               (rr_rt_has_cache() &&
                rr_rt_first(rr_rt_decode(RR_LOAD(rr_rt_thread_cache()->heads[index]))) == offset);
    /* Its header may have a flip. */
    return offset % RR_HEAP_GRANULE == 0 && offset - RR_HEAP_FIRST < rr_rt_config.extent &&
           rr_rt_has_cookie(block) && rr_heap_describe(rr_rt_config.heap, offset, &found) == 0;
}

/* Threads */

/* Sets or clears a cache's bit; false if it was so already. A word beyond repair keeps its caches
 * out of use. Acquire and release: a thread sees all that the cache's previous thread did. */
static bool set_taken(size_t cache, bool taken)
{
    _Atomic uint64_t *word = &state.taken[cache / CACHES_PER_WORD];
    const uint64_t bit = UINT64_C(1) << cache % CACHES_PER_WORD;
    uint64_t seen = RR_LOAD(*word), bits;

    do
        bits = decode_or(seen, TAKEN_LIMIT, TAKEN_LIMIT - 1);
    while (!atomic_compare_exchange_weak_explicit(word, &seen,
                                                  rr_rt_encode(taken ? bits | bit : bits & ~bit),
                                                  memory_order_acq_rel, memory_order_relaxed));
    if (rr_rt_decode(seen) != bits)
        (void)recover(word, seen, TAKEN_LIMIT, 0);
    return ((bits & bit) != 0) != taken;
}

/* A thread gets a cache only after some calls. Otherwise the few frees that libc makes after the
 * destructors have run would take a cache that is never released. */
static RR_NOINLINE void attach(void)
{
    if (rr_tls.uncached_calls == DETACHED || ++rr_tls.uncached_calls < RR_RT_CALLS_BEFORE_CACHE)
        return;
    rr_tls.uncached_calls = 0;
    for (size_t i = 0; i < RR_COUNT(state.taken); i++) {
        const uint32_t vacant =
            ~(uint32_t)decode_or(RR_LOAD(state.taken[i]), TAKEN_LIMIT, UINT32_MAX);
        if (vacant == 0)
            continue;
        const size_t cache = i * CACHES_PER_WORD + (unsigned)__builtin_ctz(vacant);
        if (!set_taken(cache, true))
            return;
        store(&state.used, rr_max(load_list_count(&state.used), (cache + 1) * RR_RT_LISTS));
        rr_tls.cache = (uint8_t)(cache + 1);
        pthread_setspecific(state.key, rr_rt_thread_cache());
        return;
    }
}

void rr_rt_detach(void)
{
    const size_t cache = (size_t)rr_tls.cache - 1;

    rr_tls.cache = 0;
    rr_tls.uncached_calls = DETACHED;
    set_taken(cache, false);
}

void rr_rt_after_fork(void)
{
    for (size_t i = 0; i < RR_COUNT(state.taken); i++)
        store(&state.taken[i], 0);
    if (rr_rt_has_cache())
        set_taken((size_t)rr_tls.cache - 1, true);
}

/* Filling */

bool rr_rt_may_cache(void)
{
    return rr_rt_config.caches != NULL && state.close_requests == 0 &&
           rr_heap_has_block_above(rr_rt_config.heap, state.reserve);
}

/* Stores one of the thread's own heads, whose old value was `before`. */
RR_INLINE void set_list(_Atomic uint64_t *head, uint64_t before, uint64_t list)
{
    if (before == RR_RT_CLOSED)
        store(&state.undrained, load_list_count(&state.used));
    store(head, list);
}

void *rr_rt_refill(size_t size, void **evicted)
{
    if (size > RR_RT_LARGEST_REQUEST)
        return NULL;
    if (RR_UNLIKELY(!rr_rt_has_cache())) {
        attach();
        return NULL;
    }
    const size_t index = rr_rt_index_for(size);
    _Atomic uint64_t *head = &rr_rt_thread_cache()->heads[index];
    uint64_t list = load_list(head);
    if (RR_UNLIKELY(has_blocks(list))) {
        /* The fast path failed because of damage. Free the block, so that the heap can test it for
         * a stuck bit. */
        *evicted = pop(&list);
        store(head, list);
        return NULL;
    }

    const size_t block_size = (size_t)rr_rt_block_size(index);
    const size_t max = rr_max(rr_rt_config.refill[index], 1); /* a flip can make it 0 */
    uint64_t first;
    const size_t count = rr_heap_alloc_batch(rr_rt_config.heap, block_size, max, &first);
    if (count == 0)
        return NULL;
    /* The lowest block goes first. A guarded word is linear in its payload. */
    uint64_t block = first + (count - 1) * block_size, word = rr_rt_encode(RR_RT_EMPTY);
    uint64_t next_word = rr_rt_encode(rr_rt_list(block, 1));
    const uint64_t step = (1 - rr_rt_list(block_size, 0)) * RR_GUARD_MULTIPLIER;
    for (; block != first; block -= block_size, word = next_word, next_word += step)
        rr_rt_link(block_at(block), word);
    set_list(head, list, rr_rt_decode(word));
    state.split += count - 1;
    return block_at(first);
}

void *rr_rt_free_slowly(void *block)
{
    const uint64_t index = rr_rt_index_of(block);
    if (index >= RR_RT_LISTS)
        return block;
    if (RR_UNLIKELY(!rr_rt_has_cache())) {
        attach();
        return block;
    }
    _Atomic uint64_t *head = &rr_rt_thread_cache()->heads[index];
    const uint64_t before = load_list(head);
    uint64_t list = before;
    void *evicted = NULL;
    if (before == RR_RT_CLOSED && !rr_rt_may_cache())
        return block;
    if (has_blocks(list) && rr_rt_length(list) >= rr_rt_config.full[index])
        evicted = pop_batch(&list, rr_rt_block_size((size_t)index), rr_rt_config.join[index]);
    if (list == RR_RT_CLOSED)
        list = RR_RT_EMPTY;
    rr_rt_link(block, rr_rt_encode(list));
    set_list(head, before, rr_rt_list(rr_rt_offset(block), rr_rt_length(list) + 1));
    return evicted;
}

/* Emptying */

/* Closes a list, and returns its old head. Acquire: pairs with rr_rt_cas_head. */
static uint64_t close_list(_Atomic uint64_t *head)
{
    const uint64_t seen =
        atomic_exchange_explicit(head, rr_rt_encode(RR_RT_CLOSED), memory_order_acquire);
    const uint64_t list = rr_rt_decode(seen);

    return RR_LIKELY(list < rr_rt_config.list_limit)
               ? list
               : recover(head, seen, rr_rt_config.list_limit, RR_RT_CLOSED);
}

/* One step in draining the first `*left` lists of some caches. */
static bool drain(rr_rt_cache_t *caches, size_t *left, void **evicted)
{
    uint64_t list = load_list(&state.orphan);

    *evicted = NULL;
    if (has_blocks(list)) {
        *evicted = pop(&list);
        store(&state.orphan, list);
        return true;
    }
    if (*left == 0)
        return false;
    for (size_t heads = rr_min(HEADS_PER_STEP, *left); heads != 0 && !has_blocks(list); heads--) {
        --*left;
        _Atomic uint64_t *head = &caches[*left / RR_RT_LISTS].heads[*left % RR_RT_LISTS];
        if (RR_LOAD(*head) != rr_rt_encode(RR_RT_CLOSED)) /* only the lock's holder opens one */
            list = close_list(head);
    }
    store(&state.orphan, list);
    return true;
}

bool rr_rt_drain(void **evicted)
{
    if (rr_rt_config.caches == NULL)
        return false;
    size_t left = load_list_count(&state.undrained);
    const bool busy = drain(rr_rt_config.caches, &left, evicted);
    store(&state.undrained, left);
    return busy;
}

void rr_rt_keep_closed(bool wanted)
{
    state.close_requests = wanted ? state.close_requests + 1 : state.close_requests - 1;
}

bool rr_rt_drain_own(size_t *lists_left, void **evicted)
{
    return drain(rr_rt_thread_cache(), lists_left, evicted);
}

void rr_rt_scrub(void)
{
    if (rr_rt_config.caches == NULL)
        return;
    const size_t used = load_list_count(&state.used) / RR_RT_LISTS;
    const size_t cache = state.scrub_cursor < used ? state.scrub_cursor : 0;

    state.scrub_cursor = cache + 1;
    for (size_t i = 0; i < RR_RT_LISTS; i++)
        scrub_word(&rr_rt_config.caches[cache].heads[i], rr_rt_config.list_limit, RR_RT_CLOSED);
    for (size_t i = 0; i < RR_COUNT(state.taken); i++)
        scrub_word(&state.taken[i], TAKEN_LIMIT, TAKEN_LIMIT - 1);
    (void)load_list_count(&state.undrained);
    (void)load_list(&state.orphan);
}

/* Statistics */

size_t rr_rt_caches_used(void)
{
    return rr_rt_config.caches != NULL
               ? (size_t)decode_or(RR_LOAD(state.used), ALL_LISTS + 1, ALL_LISTS) / RR_RT_LISTS
               : 0;
}

size_t rr_rt_split_blocks(void)
{
    return state.split;
}

static uint64_t read_list(const _Atomic uint64_t *head)
{
    return decode_or(RR_LOAD(*head), rr_rt_config.list_limit, RR_RT_EMPTY);
}

static void add_list(rr_rt_totals_t *totals, uint64_t list, uint64_t block_size)
{
    if (has_blocks(list)) {
        totals->blocks += rr_rt_length(list);
        totals->bytes += rr_rt_length(list) * (size_t)block_size;
    }
}

rr_rt_totals_t rr_rt_totals(void)
{
    rr_rt_totals_t totals = {.lost = RR_LOAD(state.lost)};
    const size_t used = rr_rt_caches_used();
    if (used == 0)
        return totals;
    const uint64_t orphan = read_list(&state.orphan);
    rr_block_t first;

    if (rr_heap_describe(rr_rt_config.heap, rr_rt_first(orphan), &first) == 0)
        add_list(&totals, orphan, first.size + RR_HEAP_WORD);
    for (rr_rt_cache_t *cache = rr_rt_config.caches; cache != rr_rt_config.caches + used; cache++) {
        for (size_t i = 0; i < RR_RT_LISTS; i++)
            add_list(&totals, read_list(&cache->heads[i]), rr_rt_block_size(i));
        for (size_t i = 0; i < RR_COUNTS; i++)
            totals.counts[i] += RR_LOAD(cache->counts[i]);
    }
    return totals;
}

void rr_rt_start(rrmm_heap_t *heap, size_t size, void (*at_exit)(void *cache))
{
    const uint64_t farthest = rr_rt_first(RR_GUARD_LIMIT);
    const uint64_t end = rr_heap_peek(heap, RR_HEAP_END);

    /* pthread_setspecific runs under the heap's lock, so the key must be one for which it does not
     * allocate. */
    if (size < RR_RT_SMALLEST_HEAP || end > farthest || !rr_threads_make_key(&state.key, at_exit) ||
        state.key >= RR_BUILT_IN_KEYS)
        return;
    rr_rt_cache_t *caches =
        rr_os_map(rr_align_up(RR_RT_CACHES * sizeof *caches, rr_os_page_size()));
    if (caches == NULL)
        return;
    rr_os_fault_in(caches, RR_RT_CACHES * sizeof *caches);
    for (size_t i = 0; i < ALL_LISTS; i++)
        store(&caches[i / RR_RT_LISTS].heads[i % RR_RT_LISTS], RR_RT_CLOSED);
    rr_rt_config.heap = heap;
    rr_rt_config.extent = end - RR_HEAP_FIRST - RR_HEAP_GRANULE;
    rr_rt_config.list_limit = rr_rt_list(end - RR_HEAP_GRANULE, 0);
    for (size_t i = 0; i < RR_RT_LISTS; i++) {
        const size_t block = (size_t)rr_rt_block_size(i);
        const size_t batch = rr_max(rr_min(size / BATCH_DIVISOR, BATCH_BYTES) / block, 1);
        rr_rt_config.full[i] = (uint8_t)rr_min(size / FULL_DIVISOR / block, RR_RT_FULL);
        rr_rt_config.refill[i] = (uint8_t)rr_min(batch, RR_RT_REFILL);
        rr_rt_config.join[i] = (uint8_t)rr_min(batch, RR_RT_JOIN);
    }
    pthread_setspecific(state.key, NULL); /* resolves the symbol and faults its code in now */
    rr_rt_config.caches = caches;
    state.reserve = size / RESERVE_DIVISOR;
    store(&state.used, 0);
    store(&state.undrained, 0);
    store(&state.orphan, RR_RT_EMPTY);
    rr_rt_after_fork();
}
