/* Loads and stores guarded words, through the change that is being collected. */
#include "store/base/view.h"

#include <limits.h>

void rr_store_wipe(const rr_store_t *store, uint64_t start, uint64_t end)
{
    for (uint64_t at = start; at < end; at += RR_STORE_WORD)
        rr_store_set(store, at, 0);
}

/* An unrepaired fault is found again by every load, but is counted only once. */
static bool is_unreported(const rr_store_view_t *view, uint64_t at)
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
    const uint64_t payload = rr_guard_correct(raw, rr_salted(view->store->salt_step, at));
    if (payload >= RR_GUARD_LIMIT) {
        view->uncorrectable += is_unreported(view, at);
        view->damaged = true;
        return 0;
    }
    view->corrected += is_unreported(view, at);
    if (view->repairs)
        rr_store_set(view->store, at, payload);
    return payload;
}

uint64_t rr_word_load_slow(rr_store_view_t *view, uint64_t at)
{
    if (RR_UNLIKELY(!rr_store_has_word(view->store, at))) {
        rr_store_expect(view, false);
        return 0;
    }
    const rr_pair_t *pair = view->change != NULL ? rr_change_find(view->change, at) : NULL;
    if (pair != NULL)
        return pair->payload;
    rr_snapshot_fetch(view->store, at, RR_STORE_WORD);
    const uint64_t raw = rr_store_raw(view->store, at);
    const uint64_t payload = rr_guard_decode(raw, rr_salted(view->store->salt_step, at));
    return RR_LIKELY(payload < RR_GUARD_LIMIT) ? payload : correct(view, at, raw);
}

uint64_t rr_word_peek(rr_store_t *store, uint64_t at)
{
    rr_store_view_t view = {.store = store};
    const uint64_t payload = rr_word_load(&view, at);
    return view.damaged ? RR_GUARD_LIMIT : payload;
}

void rr_word_store(rr_store_view_t *view, uint64_t at, uint64_t payload)
{
    if (!rr_store_expect(view, rr_store_has_word(view->store, at) && payload < RR_GUARD_LIMIT))
        return;
    if (view->change == NULL)
        rr_store_set(view->store, at, payload);
    else if (!rr_change_set(view->change, at, payload))
        rr_store_expect(view, false);
}
