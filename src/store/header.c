/* Writes and checks a store's header, and tells a store from any other file. */
#include "store/header.h"

#include <errno.h>

static uint64_t magic(void)
{
    return rr_load_le64((const uint8_t *)RR_STORE_MAGIC);
}

void rr_store_lay_out(rrmm_store_t *store, uint64_t size)
{
    const uint64_t units = size / RR_STORE_UNIT;
    store->size = size;
    store->buckets = units * RR_BUCKETS_A_UNIT;
    store->heap_end = units * RR_STORE_UNIT - store->buckets * RR_STORE_WORD;
}

void rr_header_format(rrmm_store_t *store)
{
    rr_store_wipe(store, RR_AT_VERSION, RR_AT_LOG);
    rr_store_set_raw(store, RR_AT_MAGIC, magic());
    rr_store_set(store, RR_AT_VERSION, RR_STORE_VERSION);
    rr_store_set(store, RR_AT_SIZE, store->size);
    rr_store_set(store, RR_AT_SEED, store->seed);
}

static bool decode(const uint8_t *header, uint64_t at, uint64_t *payload)
{
    *payload = rr_guard_correct(rr_load_le64(header + at), at);
    return *payload < RR_GUARD_LIMIT;
}

static int judge_size(const rr_file_t *file, uint64_t size)
{
    if (size < RRMM_STORE_SIZE_MIN || size > RRMM_STORE_SIZE_MAX)
        return EBADMSG;
    /* A longer file is what a growth leaves that was cut short. */
    return file->size < size ? ENODATA : 0;
}

/* Without its magic, a store is still known by guarded words that no other file would hold. */
static bool has_valid_words(const uint8_t *header)
{
    unsigned valid = 0;
    for (uint64_t at = RR_AT_VERSION; at < RR_AT_LOG; at += RR_STORE_WORD)
        valid += rr_guard_decode(rr_load_le64(header + at), at) < RR_GUARD_LIMIT;
    return valid >= 2;
}

int rr_header_identify(const rr_file_t *file, uint64_t *seed)
{
    /* What a short file lacks of the magic is taken to be right. */
    uint8_t header[RR_AT_LOG] = RR_STORE_MAGIC;
    const size_t length = file->size < sizeof header ? (size_t)file->size : sizeof header;
    const int error = rr_file_read(file, header, length, 0);
    if (error != 0)
        return error;
    if (!rr_one_bit_or_none(rr_load_le64(header + RR_AT_MAGIC) ^ magic()))
        return has_valid_words(header) ? EBADMSG : EMEDIUMTYPE;
    if (length < sizeof header)
        return ENODATA;
    uint64_t version, size;
    if (!decode(header, RR_AT_VERSION, &version) || version == 0)
        return EBADMSG;
    if (version > RR_STORE_VERSION)
        return ENOTSUP;
    if (!decode(header, RR_AT_SIZE, &size) || !decode(header, RR_AT_SEED, seed))
        return EBADMSG;
    return judge_size(file, size);
}

int rr_header_measure(rrmm_store_t *store)
{
    rr_store_view_t view = {.store = store};
    const uint64_t size = rr_word_load(&view, RR_AT_SIZE);
    const int error = judge_size(&store->file, size);
    if (error == 0)
        rr_store_lay_out(store, size);
    return error;
}

void rr_header_verify(rr_store_view_t *view)
{
    const uint64_t flips = rr_store_raw(view->store, RR_AT_MAGIC) ^ magic();
    if (flips != 0 && rr_store_expect(view, rr_one_bit_or_none(flips))) {
        view->corrected++;
        if (view->repairs)
            rr_store_set_raw(view->store, RR_AT_MAGIC, magic());
    }
    for (uint64_t at = RR_AT_VERSION; at < RR_AT_LOG; at += RR_STORE_WORD)
        rr_word_load(view, at);
}
