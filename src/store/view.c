/* Loads and stores guarded words, through the change that is being collected. */
#include "store/view.h"

#include <errno.h>
#include <limits.h>

int rr_store_view_end(const rr_store_view_t *view, int error)
{
    /* Relaxed: they are only counts. */
    if (view->corrected != 0)
        atomic_fetch_add_explicit(&view->store->corrected, view->corrected, memory_order_relaxed);
    if (view->uncorrectable != 0)
        atomic_fetch_add_explicit(&view->store->uncorrectable, view->uncorrectable,
                                  memory_order_relaxed);
    return view->damaged ? EBADMSG : error;
}

void rr_store_wipe(const rrmm_store_t *store, uint64_t start, uint64_t end)
{
    for (uint64_t at = start; at < end; at += RR_STORE_WORD)
        rr_store_set(store, at, 0);
}

static uint64_t filter_bit(uint64_t at)
{
    return UINT64_C(1) << (at / RR_STORE_WORD % 64);
}

static rr_pair_t *find_pair(rr_change_t *change, uint64_t at)
{
    if (change->filter & filter_bit(at))
        for (size_t i = change->count; i-- > 0;)
            if (change->pairs[i].at == at)
                return &change->pairs[i];
    return NULL;
}

/* A fault that is not repaired is met again by every load. */
static bool is_news(const rr_store_view_t *view, uint64_t at)
{
    if (view->seen == NULL)
        return true;
    uint8_t *byte = &view->seen[at / RR_STORE_WORD / CHAR_BIT];
    const uint8_t before = *byte;
    *byte |= (uint8_t)(1U << at / RR_STORE_WORD % CHAR_BIT);
    return *byte != before;
}

RR_COLD static uint64_t correct(rr_store_view_t *view, uint64_t at, uint64_t raw)
{
    const uint64_t payload = rr_guard_correct(raw, at);
    if (payload >= RR_GUARD_LIMIT) {
        view->uncorrectable += is_news(view, at);
        view->damaged = true;
        return 0;
    }
    view->corrected += is_news(view, at);
    if (view->repairs)
        rr_store_set(view->store, at, payload);
    return payload;
}

uint64_t rr_word_load(rr_store_view_t *view, uint64_t at)
{
    if (RR_UNLIKELY(!rr_store_has_word(view->store, at))) {
        rr_store_expect(view, false);
        return 0;
    }
    const rr_pair_t *pair = view->change != NULL ? find_pair(view->change, at) : NULL;
    if (pair != NULL)
        return pair->payload;
    const uint64_t raw = rr_store_raw(view->store, at);
    const uint64_t payload = rr_guard_decode(raw, at);
    return RR_LIKELY(payload < RR_GUARD_LIMIT) ? payload : correct(view, at, raw);
}

void rr_word_store(rr_store_view_t *view, uint64_t at, uint64_t payload)
{
    rr_change_t *change = view->change;
    if (!rr_store_expect(view, rr_store_has_word(view->store, at) && payload < RR_GUARD_LIMIT))
        return;
    if (change == NULL) {
        rr_store_set(view->store, at, payload);
        return;
    }
    rr_pair_t *pair = find_pair(change, at);
    if (pair != NULL) {
        pair->payload = payload;
    } else if (rr_store_expect(view, change->count < RR_RECORD_PAIRS_MAX)) {
        change->pairs[change->count++] = (rr_pair_t){at, payload};
        change->filter |= filter_bit(at);
    }
}
