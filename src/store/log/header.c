/* Writes and checks a store's header, and distinguishes a store from any other file. */
#include "store/log/header.h"

#include "store/contents/space.h"
#include "store/log/log.h"
#include "store/log/salt.h"

#include <errno.h>

enum {
    HEADER_WORDS = RR_AT_LOG / RR_STORE_WORD,
    ALL_WORDS = (1 << HEADER_WORDS) - 1
};

static uint64_t magic(void)
{
    return rr_load_le64((const uint8_t *)RR_STORE_MAGIC);
}

void rr_store_set_layout(rr_store_t *store, uint64_t size)
{
    const uint64_t units = size / RR_STORE_UNIT;
    store->size = size;
    store->buckets = units * RR_BUCKETS_PER_UNIT;
    store->heap_end = units * RR_STORE_UNIT - store->buckets * RR_STORE_WORD;
}

void rr_header_format(rr_store_t *store)
{
    rr_store_wipe(store, RR_AT_VERSION, RR_AT_LOG);
    rr_word_set_raw(store->file.bytes, RR_AT_MAGIC, magic());
    rr_store_set(store, RR_AT_VERSION, rr_store_version(store));
    rr_store_set(store, RR_AT_SIZE, store->size);
    rr_store_set(store, RR_AT_SEED, store->seed);
}

/* Random bytes look like a word with one flip far more often than like a valid word. So if the
 * magic is lost, no word is corrected. */
static unsigned decode(const uint64_t raw[HEADER_WORDS], uint64_t words[HEADER_WORDS])
{
    const bool has_magic = rr_one_bit_or_none(raw[0] ^ magic());
    unsigned lost = has_magic ? 0 : rr_header_bit(RR_AT_MAGIC);
    for (uint64_t i = 1, at = RR_STORE_WORD; i < HEADER_WORDS; i++, at += RR_STORE_WORD) {
        words[i] = has_magic ? rr_guard_correct(raw[i], at) : rr_guard_decode(raw[i], at);
        lost |= words[i] >= RR_GUARD_LIMIT ? rr_header_bit(at) : 0;
    }
    return lost;
}

/* Whether the valid words among these contradict the salt of the rest of the file. */
static bool is_foreign(const rr_store_t *store, const uint64_t words[HEADER_WORDS])
{
    const uint64_t version = words[RR_AT_VERSION / RR_STORE_WORD];
    const uint64_t seed = words[RR_AT_SEED / RR_STORE_WORD];
    if (store->salt_step == 0)
        return version == RR_STORE_VERSION;
    return version < RR_STORE_VERSION || (seed < RR_GUARD_LIMIT && seed != store->seed);
}

static int validate_size(uint64_t size, uint64_t available)
{
    if (size < RRMM_STORE_SIZE_MIN || size > RRMM_STORE_SIZE_MAX)
        return EBADMSG;
    return available < size ? ENODATA : 0;
}

/* Reads words from the file, without decoding them. */
static int read_words(const rr_file_t *file, uint64_t at, uint64_t *raw, size_t count)
{
    const int error = rr_file_read(file, raw, count * sizeof *raw, at);
    for (size_t i = 0; i < count; i++)
        raw[i] = rr_le64(raw[i]);
    return error;
}

/* The store's size according to its heap, which does not record the bytes past the last whole unit.
 * 0 if there is no heap. */
static uint64_t size_by_heap(const rr_store_t *store, const uint64_t raw[RR_SPACE_PROBE_WORDS])
{
    const uint64_t available = store->file.size;
    const uint64_t units = rr_space_probe(raw, store->salt_step) /
                           (RR_STORE_UNIT - RR_BUCKETS_PER_UNIT * RR_STORE_WORD);
    return units != 0 && units == available / RR_STORE_UNIT ? available : units * RR_STORE_UNIT;
}

/* The file is longer than the store during a growth, whose record has the size in its second pair,
 * and with a snapshot's tail. */
static int length_for(const rr_store_t *store, uint64_t *length)
{
    const rr_file_t *file = &store->file;
    const uint64_t size = store->size;
    *length = size;
    for (uint64_t number = 0; number < 2 && file->size > size; number++) {
        const uint64_t at = rr_log_slot(number) + RR_RECORD_PAIRS + RR_PAIR_SIZE;
        uint64_t pair[2] = {0};
        const int error = read_words(file, at, pair, RR_COUNT(pair));
        if (error != 0)
            return error;
        const uint64_t grown =
            rr_guard_correct(pair[1], rr_salted(store->salt_step, at + RR_STORE_WORD));
        if (rr_guard_correct(pair[0], rr_salted(store->salt_step, at)) == RR_AT_SIZE &&
            grown > *length && grown <= file->size)
            *length = grown;
    }
    return 0;
}

/* If the file is shorter than the magic, the missing bytes are assumed to match. */
static int classify_short_file(const rr_file_t *file)
{
    uint8_t start[RR_STORE_WORD];
    rr_store_le64(start, magic());
    const int error = rr_file_read(file, start, rr_min((size_t)file->size, sizeof start), 0);
    if (error != 0)
        return error;
    return rr_one_bit_or_none(rr_load_le64(start) ^ magic()) ? ENODATA : EMEDIUMTYPE;
}

int rr_header_identify(rr_store_t *store, uint64_t *length)
{
    const rr_file_t *file = &store->file;
    if (file->size < RR_AT_LOG)
        return classify_short_file(file);
    uint64_t raw[HEADER_WORDS] = {0}, words[HEADER_WORDS];
    int error = read_words(file, 0, raw, HEADER_WORDS);
    if (error != 0)
        return error;
    unsigned lost = decode(raw, words);
    const uint64_t version = words[RR_AT_VERSION / RR_STORE_WORD];
    if (version == 0 || (version > RR_STORE_VERSION && version < RR_GUARD_LIMIT))
        return version == 0 ? EBADMSG : ENOTSUP;

    uint64_t sample[RR_SALT_SAMPLE_WORDS] = {0};
    error = read_words(file, RR_SALT_SAMPLE_AT, sample, RR_COUNT(sample));
    if (error != 0 && error != ENODATA)
        return error;
    /* Without its magic, a store is still recognised by guarded words that no other file would
     * hold. */
    if (!rr_salt_find(store, version, words[RR_AT_SEED / RR_STORE_WORD], sample))
        return lost == ALL_WORDS ? EMEDIUMTYPE : EBADMSG;
    if (is_foreign(store, words))
        lost = ALL_WORDS;
    if (store->salt_step == 0)
        store->seed = lost & rr_header_bit(RR_AT_SEED) ? rr_store_hash_finish(rr_file_unique())
                                                       : words[RR_AT_SEED / RR_STORE_WORD];

    const uint64_t size = lost & rr_header_bit(RR_AT_SIZE) ? size_by_heap(store, sample + 1)
                                                           : words[RR_AT_SIZE / RR_STORE_WORD];
    if (size == 0 && lost == ALL_WORDS)
        return EMEDIUMTYPE;
    error = validate_size(size, file->size);
    if (error != 0)
        return error;
    rr_store_set_layout(store, size);
    return length_for(store, length);
}

int rr_header_load_size(rr_store_t *store)
{
    const uint64_t size = rr_word_peek(store, RR_AT_SIZE);
    const int error = validate_size(size, store->file.mapped);
    if (error == 0)
        rr_store_set_layout(store, size);
    return error;
}

unsigned rr_header_lost(rr_store_t *store)
{
    uint64_t raw[HEADER_WORDS], words[HEADER_WORDS];
    for (size_t i = 0; i < HEADER_WORDS; i++)
        raw[i] = rr_store_raw(store, i * RR_STORE_WORD);
    const unsigned lost = decode(raw, words);
    return is_foreign(store, words) ? ALL_WORDS : lost;
}

void rr_header_restore(rr_store_t *store, unsigned lost)
{
    const rr_pair_t known[] = {{RR_AT_VERSION, rr_store_version(store)},
                               {RR_AT_SIZE, store->size},
                               {RR_AT_SEED, store->seed},
                               {RR_AT_STATE, store->log.number << 1 | store->log.checkpointed},
                               {RR_AT_LONG, 0}};
    for (size_t i = 0; i < RR_COUNT(known); i++)
        if (lost & rr_header_bit(known[i].at))
            rr_store_set(store, known[i].at, known[i].payload);
    if (lost & rr_header_bit(RR_AT_MAGIC))
        rr_word_set_raw(store->file.bytes, RR_AT_MAGIC, magic());
    store->log.repaired += rr_popcount(lost);
}

void rr_header_verify(rr_store_view_t *view)
{
    const uint64_t flips = rr_store_raw(view->store, RR_AT_MAGIC) ^ magic();
    if (flips != 0 && rr_store_expect(view, rr_one_bit_or_none(flips))) {
        view->corrected++;
        if (view->repairs)
            rr_word_set_raw(view->store->file.bytes, RR_AT_MAGIC, magic());
    }
    for (uint64_t at = RR_AT_VERSION; at < RR_AT_LOG; at += RR_STORE_WORD)
        rr_word_load(view, at);
}
