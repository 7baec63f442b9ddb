/* Sizes and finishes a temporary copy, and moves or writes it to its destination. */
#include "store/copy/temporary.h"

#include "os/file-destination.h"
#include "os/wait.h"
#include "store/contents/index.h"
#include "store/contents/space.h"
#include "store/log/header.h"
#include "store/log/log.h"
#include "store/repair/verify.h"

#include <string.h>

int rr_temporary_resize(rr_store_t *temporary, uint64_t size)
{
    if (temporary->file.bytes != NULL && temporary->size == size)
        return 0;
    rr_store_set_layout(temporary, size);
    int error = rr_file_reserve(&temporary->file, size);
    if (error == 0)
        error = rr_file_map(&temporary->file, size, RR_MAP_WRITE);
    if (error != 0)
        rr_file_unmap(&temporary->file);
    rr_store_begin_scan(temporary);
    return error;
}

typedef struct {
    rr_store_view_t *view;
    uint64_t end; /* of the last bytes in use */
} eraser_t;

/* The bytes in use at the start of a block. The rest may hold part of an older value or name, and
 * must be erased. */
static uint64_t bytes_in_use(rr_store_view_t *view, uint64_t block)
{
    const uint64_t first = rr_word_load(view, block + RR_ENTRY_KEY);
    if (first & RR_KEY_LENGTH_MASK)
        return rr_entry_size(first);
    const rr_object_t object = {block, rr_label_kind(first)};
    return RR_DATA_BODY + rr_object_extent(object.kind, rr_object_size(view, object));
}

static void erase_up_to(void *context, uint64_t at, uint64_t size, bool is_block)
{
    eraser_t *eraser = context;
    if (at > eraser->end)
        memset(eraser->view->store->file.bytes + eraser->end, 0, (size_t)(at - eraser->end));
    eraser->end = at + (is_block ? bytes_in_use(eraser->view, at) : size);
}

int rr_temporary_finish(rr_store_t *temporary)
{
    rr_store_view_t view = rr_store_view(temporary);
    rr_store_verify(&view, &(rr_lost_values_t){0});
    if (!view.damaged)
        rr_space_parts(&view, erase_up_to, &(eraser_t){&view, RR_AT_HEAP});
    const int error = rr_store_view_end(&view, 0);
    return error != 0 ? error : rr_log_barrier(temporary, true);
}

/* A busy live reader checks the path only at the start of each clock tick, so wait for the next
 * tick. */
int rr_temporary_replace(rr_store_t *temporary, const char *path, const rr_file_t *old)
{
    const int error = rr_destination_replace(&temporary->file, path, old);
    if (error == 0 && old != NULL)
        rr_wait_for_tick();
    return error;
}

/* A live reader may have a store mapped to its end, and would get SIGBUS if the file were
 * truncated. */
static int erase_rest(const rr_file_t *file, uint64_t start, bool was_store)
{
    static const uint8_t zeros[4 * RR_KIB];
    if (!was_store)
        return rr_file_truncate(file, start);
    int error = 0;
    for (uint64_t at = start; at < file->size && error == 0; at += sizeof zeros) {
        const uint64_t left = file->size - at;
        error = rr_file_write(file, zeros, left < sizeof zeros ? (size_t)left : sizeof zeros, at);
    }
    return error;
}

static int write_header(const rr_file_t *file, const uint8_t *header)
{
    const int error = rr_file_write(file, header, RR_AT_LOG, 0);
    return error != 0 ? error : rr_file_fdatasync(file);
}

int rr_temporary_overwrite(rr_store_t *temporary, rr_file_t *file)
{
    int error = rr_file_lock(file, RR_FILE_WRITE);
    if (error != 0)
        return error;
    const bool was_store = rr_header_identify(&(rr_store_t){.file = *file}, &(uint64_t){0}) == 0;
    error = rr_file_reserve(file, temporary->size);
    if (error != 0)
        return error;

    /* A live reader must not mistake the new header for the one that it saw before. */
    const uint64_t number = rr_store_hash_finish(rr_file_unique()) / 4 + 1;
    rr_log_set_state(temporary, number, true);
    rr_store_set(temporary, RR_AT_LONG, number);

    /* While the copy is incomplete, the header has version 0, which open refuses, and no valid
     * state word, so that every read by a live reader fails. */
    _Alignas(uint64_t) uint8_t unfinished[RR_AT_LOG] = RR_STORE_MAGIC;
    rr_store_le64(unfinished + RR_AT_VERSION, rr_guard_encode(0, RR_AT_VERSION));
    error = write_header(file, unfinished);
    if (error == 0)
        error = rr_file_write(file, temporary->file.bytes + RR_AT_LOG,
                              (size_t)temporary->size - RR_AT_LOG, RR_AT_LOG);
    if (error == 0)
        error = erase_rest(file, temporary->size, was_store);
    if (error == 0)
        error = rr_file_fdatasync(file);
    return error != 0 ? error : write_header(file, temporary->file.bytes);
}
