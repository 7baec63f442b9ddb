/* Changes sealed bytes in pieces, each under the heap's lock, so that no repair sees half of one.
 * New check data is computed only from the caller's bytes and from a verified private copy of the
 * old ones, so it is never computed over a flipped bit. */
#include "ecc/sector.h"
#include "seal/check.h"
#include "seal/host.h"

#include <errno.h>
#include <rrmm/seal.h>

/* Where a piece lies in one group. */
struct place {
    struct rr_group group;
    size_t sector, skip;
    struct rr_sector copy;
};

/* Bytes within one page, and within one sector of each group that holds them. */
struct piece {
    uintptr_t start;
    size_t size, groups;
    struct place places[2]; /* the last group may overlap the one before it */
};

static void add_group(struct piece *piece, const struct rr_seal_region *region, size_t number)
{
    const struct rr_group group = rr_seal_region_group(region, number);

    if (piece->start < (uintptr_t)group.data) {
        piece->size = rr_min(piece->size, (uintptr_t)group.data - piece->start);
        return;
    }

    struct place *const place = &piece->places[piece->groups++];
    place->group = group;
    place->sector = (piece->start - (uintptr_t)group.data) / RR_SECTOR;
    place->skip = (piece->start - (uintptr_t)group.data) % RR_SECTOR;
    piece->size = rr_min(piece->size, RR_SECTOR - place->skip);
}

static void find_piece(struct piece *piece, const struct rr_seal_region *region, uintptr_t start,
                       size_t size)
{
    const size_t number = (start - region->start) / RR_SEAL_REGION_GROUP;

    piece->start = start;
    piece->size = rr_min(size, RR_GROUP_PAGE - start % RR_GROUP_PAGE);
    piece->groups = 0;
    add_group(piece, region, number);
    if (number + 2 == rr_seal_region_groups(region->size))
        add_group(piece, region, number + 1);
}

static bool load_if_valid(struct place *place, const struct rr_group_layout *layout)
{
    rr_sector_load(&place->copy, layout, place->sector);
    return rr_crc_is_stored(layout, place->sector, rr_sector_crc(&place->copy, place->sector));
}

/* Repairs the piece's sectors where need be, and copies them: 0 or EBADMSG. */
static int load_piece(const struct rr_seal *seal, struct piece *piece)
{
    for (struct place *place = piece->places; place < piece->places + piece->groups; place++) {
        const struct rr_group_layout layout = rr_group_layout_of(&place->group);

        if (load_if_valid(place, &layout))
            continue;
        /* What counts is this sector, and not the rest of its stripe. */
        (void)rr_seal_repair(seal, &place->group, rr_stripe_of(&layout, place->sector), false);
        if (!load_if_valid(place, &layout))
            return EBADMSG;
    }
    return 0;
}

/* `from` is read once, so that the data and the check data get the same bytes. */
static int store_piece(const struct rr_seal *seal, const struct piece *piece, const uint8_t *from)
{
    uint8_t bytes[RR_SECTOR];

    __builtin_memcpy(bytes, from, piece->size);
    __asm__("" : "+m"(bytes));
    if ((seal->flags & RR_SEAL_INSIDE) != 0)
        __builtin_memcpy((void *)piece->start, bytes, piece->size);
    else if (!rr_seal_store((const void *)piece->start, bytes, piece->size))
        return EACCES;
    for (size_t i = 0; i < piece->groups; i++) {
        const struct place *const place = &piece->places[i];
        const struct rr_group_layout layout = rr_group_layout_of(&place->group);
        struct rr_sector after = place->copy;

        __builtin_memcpy(after.bytes + place->skip, bytes, piece->size);
        rr_sector_update(&layout, place->sector, &place->copy, &after);
    }
    return 0;
}

/* Verifies each piece. Unless `from` is NULL, it then writes the piece and reads it back. */
static int write_pieces(const struct rr_seal *seal, uintptr_t to, const uint8_t *from, size_t size)
{
    struct piece piece;

    for (size_t done = 0; done < size; done += piece.size) {
        find_piece(&piece, &seal->region, to + done, size - done);

        int error = rr_heap_lock(seal->heap);
        if (error != 0)
            return error;
        error = load_piece(seal, &piece);
        if (error == 0 && from != NULL)
            error = store_piece(seal, &piece, from + done);
        if (error == 0 && from != NULL)
            error = load_piece(seal, &piece);
        if (piece.size < size - done)
            rr_heap_hand_over(seal->heap);
        else
            rr_heap_unlock(seal->heap);
        if (error != 0)
            return error;
    }
    return 0;
}

int rrmm_seal_write(rrmm_heap_t *heap, rrmm_seal_t seal, void *to, const void *from, size_t size)
{
    const uintptr_t target = (uintptr_t)to, source = (uintptr_t)from;
    struct rr_seal found;

    if ((from == NULL && size != 0) || target - source < size || source - target < size)
        return EINVAL;

    int error = rr_seal_open(&found, heap, &seal.bits);
    if (error != 0)
        return error;

    const size_t offset = target - found.region.start;
    if (offset > found.region.size || size > found.region.size - offset)
        return ERANGE;
    /* So that damage beyond repair fails the write before its first byte. */
    error = write_pieces(&found, target, NULL, size);
    return error != 0 ? error : write_pieces(&found, target, from, size);
}
