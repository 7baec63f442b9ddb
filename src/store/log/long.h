/*
 * Long records, for a batch that does not fit a slot or one run of free space. The slot's record
 * only points to a stream of guarded words, which is written to pieces of free space:
 *
 *     record   | task, long | 56, the stream's sum | 56, the digest of the bodies |
 *     piece    | the next piece | count | words ... |
 *     stream   | bodies | offset, lines | ... | offset + n - 1 | n payloads | ...
 */
#ifndef RR_STORE_LONG_H
#define RR_STORE_LONG_H

#include "store/base/view.h"

/* A range of the file. In rr_extents_t its members are guarded words, so that a flip in memory is
 * corrected. */
typedef struct {
    uint64_t at, size;
} rr_file_extent_t;

typedef struct {
    rr_file_extent_t *guarded;
    size_t count;
} rr_extents_t;

RR_INLINE void rr_extents_add(rr_extents_t *extents, uint64_t at, uint64_t size)
{
    extents->guarded[extents->count++] =
        (rr_file_extent_t){rr_guard_encode(at, 0), rr_guard_encode(size, 0)};
}

RR_INLINE rr_file_extent_t rr_extents_get(const rr_extents_t *extents, size_t i)
{
    return (rr_file_extent_t){rr_guard_correct(extents->guarded[i].at, 0),
                              rr_guard_correct(extents->guarded[i].size, 0)};
}

enum {
    RR_PIECE_HEAD = 2 * RR_STORE_WORD
};

/* Whether the stream of a change with that many bodies fits the free extents. */
bool rr_long_fits(const rr_change_t *change, size_t bodies, const rr_extents_t *extents);

/* Writes the stream, and builds the record. The bodies are already written, and each one's `size`
 * is that of its value. */
void rr_long_write(rr_store_t *store, const rr_change_t *change, const rr_extents_t *bodies,
                   const rr_extents_t *extents, rr_change_t *record);

RR_INLINE bool rr_is_long(const rr_change_t *record)
{
    return record->count == 3 && record->pairs[0].at == RR_AT_TASK &&
           record->pairs[0].payload == RR_TASK_LONG;
}

bool rr_long_is_whole(rr_store_t *store, const rr_change_t *record);

/* The rest need a stream that is whole, which means that its checksum matches. */

/* Whether the bodies were completely written; the view may repair them. */
bool rr_long_is_complete(rr_store_view_t *view, const rr_change_t *record);

/* Removes from an older record the pairs that would overwrite the bodies or the stream. */
void rr_long_drop_overlaps(rr_store_t *store, const rr_change_t *record, rr_change_t *older);

void rr_long_apply(rr_store_t *store, const rr_change_t *record);

#endif
