/* A view is one call's access to the guarded words of a store. Loads are bounds-checked and
 * corrected. Damage beyond repair reads as 0 and "marks the view", which means that it sets
 * `damaged`. So a caller may carry on, and test that flag once at the end. */
#ifndef RR_STORE_VIEW_H
#define RR_STORE_VIEW_H

#include "ecc/bytes.h"
#include "ecc/guard.h"
#include "store/base/handle.h"
#include "store/base/pending.h"
#include "store/base/readahead.h"
#include "store/base/snapshot.h"

#include <errno.h>

typedef struct {
    rr_store_t *store;
    rr_change_t *change;  /* buffers stores, and loads see them; if NULL, stores go to the file */
    bool repairs;         /* whether corrections are written back */
    rrmm_store_t *reader; /* if set, this call holds its read lock, and may use its orphan table */
    uint8_t *seen;        /* if set, a bit for each word whose fault has been counted */
    bool damaged;
    uint64_t corrected, uncorrectable;
} rr_store_view_t;

RR_INLINE rr_store_view_t rr_store_view(rr_store_t *store)
{
    return (rr_store_view_t){.store = store, .repairs = store->writable};
}

/* Adds the view's fault counts to the statistics. Returns EBADMSG if it is marked, else `error`. */
RR_INLINE int rr_store_view_end(const rr_store_view_t *view, int error)
{
    view->store->corrected += view->corrected;
    view->store->uncorrectable += view->uncorrectable;
    return view->damaged ? EBADMSG : error;
}

/* Marks the view unless `holds`, and returns whether it is still unmarked. */
RR_INLINE bool rr_store_expect(rr_store_view_t *view, bool holds)
{
    if (RR_UNLIKELY(!holds) && !view->damaged) {
        view->damaged = true;
        view->uncorrectable++;
    }
    return !view->damaged;
}

/* Whether `size` bytes from `at` are within the heap. */
RR_INLINE bool rr_store_in_heap(const rr_store_t *store, uint64_t at, uint64_t size)
{
    return at >= RR_AT_HEAP && at <= store->heap_end && size <= store->heap_end - at;
}

RR_INLINE bool rr_store_has_word(const rr_store_t *store, uint64_t at)
{
    return at % RR_STORE_WORD == 0 && at <= store->file.mapped - RR_STORE_WORD;
}

/* Atomic, so that a kill never leaves half a word and two threads may make the same repair.
 * Relaxed, as locks and fences order all else. */
RR_INLINE uint64_t rr_word_raw(const uint8_t *bytes, uint64_t at)
{
    return rr_le64(atomic_load_explicit(rr_guard_word(bytes, at), memory_order_relaxed));
}

RR_INLINE uint64_t rr_store_raw(const rr_store_t *store, uint64_t at)
{
    return rr_word_raw(store->file.bytes, at);
}

RR_INLINE void rr_word_set_raw(void *bytes, uint64_t at, uint64_t raw)
{
    atomic_store_explicit(rr_guard_word(bytes, at), rr_le64(raw), memory_order_relaxed);
}

/* These two write a word straight to the file, bypassing any pending change. */
RR_INLINE void rr_word_set(void *bytes, uint64_t salt_step, uint64_t at, uint64_t payload)
{
    rr_word_set_raw(bytes, at, rr_guard_encode(payload, rr_salted(salt_step, at)));
}

RR_INLINE void rr_store_set(const rr_store_t *store, uint64_t at, uint64_t payload)
{
    rr_word_set(store->file.bytes, store->salt_step, at, payload);
}

/* The same, but skips a word that already has that value, to avoid dirtying its page. */
RR_INLINE void rr_store_update(const rr_store_t *store, uint64_t at, uint64_t payload)
{
    const uint64_t raw = rr_guard_encode(payload, rr_salted(store->salt_step, at));
    if (rr_store_raw(store, at) != raw)
        rr_word_set_raw(store->file.bytes, at, raw);
}

/* Writes 0 to every word from `start` to `end`. */
void rr_store_wipe(const rr_store_t *store, uint64_t start, uint64_t end);

uint64_t rr_word_load_slow(rr_store_view_t *view, uint64_t at);

RR_INLINE uint64_t rr_word_load(rr_store_view_t *view, uint64_t at)
{
    const rr_store_t *store = view->store;
    if (RR_LIKELY(rr_store_has_word(store, at) && store->snapshot == NULL &&
                  (view->change == NULL || !rr_change_may_have(view->change, at)))) {
        const uint64_t payload =
            rr_guard_decode(rr_store_raw(store, at), rr_salted(store->salt_step, at));
        if (RR_LIKELY(payload < RR_GUARD_LIMIT))
            return payload;
    }
    return rr_word_load_slow(view, at);
}

/* The payload, or RR_GUARD_LIMIT if the word is damaged. It repairs and counts nothing. */
uint64_t rr_word_peek(rr_store_t *store, uint64_t at);

void rr_word_store(rr_store_view_t *view, uint64_t at, uint64_t payload);

#endif
