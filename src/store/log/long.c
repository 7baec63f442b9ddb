/* Writes and reads the streams of long records. */
#include "store/log/long.h"

#include "store/contents/value.h"

enum {
    LONGEST_RUN = RR_STORE_WORD, /* its length is kept in the low bits of an offset */
    SUM_PAIR = 1,
    DIGEST_PAIR = 2
};

/* The number of pairs, from `first` on, that are for consecutive words. */
static size_t run_at(const rr_change_t *change, size_t first)
{
    size_t length = 1;
    while (length < LONGEST_RUN && first + length < change->count &&
           change->pairs[first + length].at == change->pairs[first].at + length * RR_STORE_WORD)
        length++;
    return length;
}

static uint64_t words_for(const rr_change_t *change, size_t bodies)
{
    uint64_t words = 1 + 2 * (uint64_t)bodies + change->count;
    for (size_t i = 0; i < change->count; i += run_at(change, i))
        words++;
    return words;
}

static uint64_t words_in(rr_file_extent_t extent)
{
    return (extent.size - RR_PIECE_HEAD) / RR_STORE_WORD;
}

bool rr_long_fits(const rr_change_t *change, size_t bodies, const rr_extents_t *extents)
{
    uint64_t words = 0;
    for (size_t i = 0; i < extents->count; i++)
        words += words_in(rr_extents_get(extents, i));
    return words >= words_for(change, bodies);
}

typedef struct {
    rr_store_t *store;
    const rr_extents_t *extents;
    size_t next_extent;
    uint64_t at, end; /* in the current piece */
    uint64_t left;    /* words that have no piece yet */
    uint64_t sum;
} writer_t;

static void start_piece(writer_t *writer)
{
    const rr_file_extent_t extent = rr_extents_get(writer->extents, writer->next_extent++);
    const uint64_t count = words_in(extent) < writer->left ? words_in(extent) : writer->left;
    writer->left -= count;
    writer->at = extent.at + RR_PIECE_HEAD;
    writer->end = writer->at + count * RR_STORE_WORD;
    rr_cow_save(writer->store, extent.at, writer->end - extent.at);
    rr_store_set(writer->store, extent.at,
                 writer->left != 0 ? rr_extents_get(writer->extents, writer->next_extent).at : 0);
    rr_store_set(writer->store, extent.at + RR_STORE_WORD, count);
}

static void write_word(writer_t *writer, uint64_t word)
{
    if (writer->at == writer->end)
        start_piece(writer);
    rr_store_set(writer->store, writer->at, word);
    writer->at += RR_STORE_WORD;
    writer->sum = rr_store_hash_step(writer->sum, word);
}

void rr_long_write(rr_store_t *store, const rr_change_t *change, const rr_extents_t *bodies,
                   const rr_extents_t *extents, rr_change_t *record)
{
    writer_t writer = {store, extents, .left = words_for(change, bodies->count),
                       .sum = store->seed};
    uint64_t digest = store->seed;
    write_word(&writer, bodies->count);
    for (size_t i = 0; i < bodies->count; i++) {
        const rr_file_extent_t body = rr_extents_get(bodies, i);
        const size_t lines = (size_t)rr_value_lines(body.size);
        write_word(&writer, body.at);
        write_word(&writer, lines);
        digest = rr_store_hash_step(digest, rr_value_digest(store, body.at, lines));
    }
    for (size_t i = 0; i < change->count;) {
        const size_t end = i + run_at(change, i);
        write_word(&writer, change->pairs[i].at + (end - i - 1));
        for (; i < end; i++)
            write_word(&writer, change->pairs[i].payload);
    }
    rr_change_init(record);
    record->body = rr_extents_get(extents, 0).at;
    rr_change_add(record, (rr_pair_t){RR_AT_TASK, RR_TASK_LONG});
    rr_change_add(record, (rr_pair_t){RR_AT_LONG, rr_store_hash_finish(writer.sum)});
    rr_change_add(record, (rr_pair_t){RR_AT_LONG, rr_store_hash_finish(digest)});
}

/* One pass over a stream, and what it is to do on the way. */
typedef struct {
    rr_store_view_t view;
    uint64_t at, end, next;
    uint64_t budget; /* bytes; bounds a pass over pieces and bodies that overlap */
    uint64_t sum, digest;
    rr_store_view_t *bodies; /* if set, the bodies are verified through this view */
    rr_change_t *older;      /* if set, loses the pairs that fall on the stream or a body */
    bool applies;
} reader_t;

static bool visit_extent(reader_t *reader, uint64_t at, uint64_t size)
{
    if (!rr_store_expect(&reader->view,
                         rr_store_in_heap(reader->view.store, at, size) && size <= reader->budget))
        return false;
    reader->budget -= size;
    rr_change_t *older = reader->older;
    if (older != NULL) {
        size_t kept = 0;
        for (size_t i = 0; i < older->count; i++)
            if (older->pairs[i].at - at >= size)
                older->pairs[kept++] = older->pairs[i];
        older->count = kept;
    }
    return true;
}

static bool has_more(const reader_t *reader)
{
    return !reader->view.damaged && (reader->at != reader->end || reader->next != 0);
}

static uint64_t read_word(reader_t *reader)
{
    if (reader->at == reader->end) {
        const uint64_t piece = reader->next;
        const uint64_t count = rr_word_load(&reader->view, piece + RR_STORE_WORD);
        if (!rr_store_expect(&reader->view, count != 0) ||
            !visit_extent(reader, piece, RR_PIECE_HEAD + count * RR_STORE_WORD))
            return 0;
        reader->next = rr_word_load(&reader->view, piece);
        reader->at = piece + RR_PIECE_HEAD;
        reader->end = reader->at + count * RR_STORE_WORD;
    }
    const uint64_t word = rr_word_load(&reader->view, reader->at);
    reader->at += RR_STORE_WORD;
    reader->sum = rr_store_hash_step(reader->sum, word);
    return word;
}

static void read_run(reader_t *reader)
{
    rr_store_t *store = reader->view.store;
    const uint64_t head = read_word(reader), first = head - head % LONGEST_RUN;
    for (uint64_t i = 0; i <= head % LONGEST_RUN; i++) {
        const uint64_t at = first + i * RR_STORE_WORD, payload = read_word(reader);
        if (rr_store_expect(&reader->view, rr_store_has_word(store, at)) && reader->applies) {
            rr_cow_save(store, at, RR_STORE_WORD);
            rr_store_set(store, at, payload);
        }
    }
}

static bool read_stream(rr_store_t *store, const rr_change_t *record, reader_t *reader)
{
    reader->view.store = store;
    reader->next = record->body;
    reader->budget = store->size;
    reader->sum = reader->digest = store->seed;
    for (uint64_t left = read_word(reader); left != 0 && !reader->view.damaged; left--) {
        const uint64_t body = read_word(reader), lines = read_word(reader);
        if (visit_extent(reader, body, lines * RR_VALUE_LINE_COST) && reader->bodies != NULL)
            reader->digest = rr_store_hash_step(
                reader->digest, rr_value_verify(reader->bodies, body, (size_t)lines));
    }
    while (has_more(reader))
        read_run(reader);
    return !reader->view.damaged &&
           rr_store_hash_finish(reader->sum) == record->pairs[SUM_PAIR].payload;
}

bool rr_long_is_whole(rr_store_t *store, const rr_change_t *record)
{
    return read_stream(store, record, &(reader_t){0});
}

bool rr_long_is_complete(rr_store_view_t *view, const rr_change_t *record)
{
    reader_t reader = {.bodies = view};
    rr_store_begin_scan(view->store);
    const bool is_whole = read_stream(view->store, record, &reader);
    rr_store_end_scan(view->store);
    return is_whole && !view->damaged &&
           rr_store_hash_finish(reader.digest) == record->pairs[DIGEST_PAIR].payload;
}

void rr_long_drop_overlaps(rr_store_t *store, const rr_change_t *record, rr_change_t *older)
{
    read_stream(store, record, &(reader_t){.older = older});
}

void rr_long_apply(rr_store_t *store, const rr_change_t *record)
{
    rr_store_acquire_read_lock(store);
    read_stream(store, record, &(reader_t){.applies = true});
    rr_store_release_read_lock(store);
}
