/* Finds the object of a handle. */
#include "safe/object.h"

#include "heap/walk.h"

#include <errno.h>

enum {
    SEARCH_STEP = 4 /* granules searched for each block that a walk passes */
};

static const struct rr_code *const codes[RR_SAFE_CODE_MASK + 1] = {&rr_code_crc, &rr_code_secded,
                                                                   &rr_code_dec, &rr_code_tmr};

struct rr_object rr_object_at(rrmm_heap_t *heap, uint64_t block,
                              const struct rr_descriptor *descriptor)
{
    const unsigned code_id = rr_safe_info_code(descriptor->info);
    const uint64_t size = rr_safe_info_size(descriptor->info);

    return (struct rr_object){
        .heap = heap,
        .block = block,
        .tag = descriptor->tag,
        .code = codes[code_id],
        .code_id = code_id,
        .size = (size_t)size,
        .stride = (size_t)rr_safe_stride(code_id, size),
        .data = rr_object_bytes(heap, block + rr_safe_data_offset(code_id, size))};
}

RR_COLD static int report_lost(rrmm_heap_t *heap, uint64_t offset)
{
    rr_heap_report_lost(heap, offset);
    return EBADMSG;
}

/* The damaged region around an offset that has no header. */
typedef struct {
    uint64_t start; /* the lost block that holds it, or the first block whose header is corrupt */
    uint64_t end;   /* of that lost block, or else 0 */
} damage_t;

/* Whether a lost block starts at `at` and holds `target`. `at` may lie in a caller's data, so only
 * an intact header counts. */
static bool is_lost_around(const rrmm_heap_t *heap, uint64_t at, uint64_t target, damage_t *damage)
{
    rr_block_t block;

    if (at < RR_HEAP_FIRST || at > target || at % RR_HEAP_GRANULE != 0 ||
        rr_heap_decode(heap, at - RR_HEAP_WORD) >= RR_GUARD_LIMIT ||
        rr_heap_describe(heap, at, &block) != 0 || !block.lost || target - at > block.size)
        return false;
    *damage = (damage_t){at, at + block.size + RR_HEAP_WORD};
    return true;
}

/* Whether the damage that the last walk found explains `target` too. */
static bool is_known_damage(const rrmm_heap_t *heap, uint64_t target, damage_t *damage)
{
    const uint64_t at = rr_heap_peek(heap, RR_SAFE_DAMAGE);

    if (at > target || rr_heap_describe(heap, at, &(rr_block_t){0}) != EBADMSG)
        return is_lost_around(heap, at, target, damage);
    damage->start = at;
    return true;
}

void rr_object_forget_damage(rrmm_heap_t *heap)
{
    const uint64_t at = rr_heap_decode(heap, RR_SAFE_DAMAGE);
    rr_block_t block;

    if (RR_UNLIKELY(at != 0) && at < RR_GUARD_LIMIT &&
        (rr_heap_describe(heap, at, &block) != 0 || !block.lost))
        rr_heap_store(heap, RR_SAFE_DAMAGE, 0);
}

/* Follows the chain of blocks to `target`, which has no header: ESTALE if it is inside a block, or
 * EBADMSG if that block is lost or the chain breaks. With each block it also searches a little
 * further down from `target`, so the cost of a lost block depends on its size and not on its
 * offset. Call it with the lock held. */
static int walk_and_unlock(rrmm_heap_t *heap, uint64_t target, damage_t *damage)
{
    rr_heap_walk_t walk = rr_heap_walk_start();
    uint64_t below = target;
    rr_block_t block = {0};
    bool found = is_known_damage(heap, target, damage);

    while (!found && walk.at <= target && rr_heap_walk_step(heap, &walk, &block) == 0) {
        walk.at += block.size + RR_HEAP_WORD;
        for (unsigned i = 0; i < SEARCH_STEP && below >= walk.at && !found;
             i++, below -= RR_HEAP_GRANULE)
            found = is_lost_around(heap, below, target, damage);
    }
    if (walk.unlocked)
        return EBADMSG;
    if (!found && walk.at <= target)
        damage->start = walk.at;
    else if (!found && block.lost)
        *damage = (damage_t){block.offset, walk.at};
    else if (!found)
        damage->start = 0;
    if (damage->start != 0)
        rr_heap_store(heap, RR_SAFE_DAMAGE, damage->start);
    rr_heap_unlock(heap);
    return damage->start != 0 ? EBADMSG : ESTALE;
}

/* There is neither a header nor a descriptor. Either the object was freed and its memory was
 * reused, or its page is lost; the other headers tell which. Call it with the lock held. */
static int diagnose_and_unlock(rrmm_heap_t *heap, uint64_t block, uint64_t end, uint64_t tag,
                               struct rr_descriptor *found)
{
    damage_t damage = {block, 0};

    if (walk_and_unlock(heap, block, &damage) == ESTALE)
        return ESTALE;

    const uint64_t room = (damage.end != 0 ? damage.end : end) - block;
    if (!rr_descriptor_search(heap, block, room, tag, found) || rr_heap_lock(heap) != 0)
        return report_lost(heap, (damage.end != 0 ? block : damage.start) - RR_HEAP_WORD);
    rr_descriptor_repair(heap, block, found);
    rr_heap_unlock(heap);
    return 0;
}

/* The memory may have been reused, so nothing is repaired until the tag matches. */
RR_COLD static int find_damaged(rrmm_heap_t *heap, uint64_t block, uint64_t end, uint64_t tag,
                                struct rr_descriptor *found)
{
    rr_block_t header = {0};

    if (rr_heap_lock(heap) != 0)
        return EBADMSG;

    const int described = rr_heap_describe(heap, block, &header);
    const bool is_safe = described == 0 && header.kind == RR_BLOCK_SAFE;
    const uint64_t room = is_safe ? header.size : end - block - RR_HEAP_WORD;
    const bool known = rr_descriptor_read(heap, block, room, found);
    int error = ESTALE;

    if (found->info == RR_SAFE_INFO_UNOWNED) {
        error = ESTALE;
    } else if (found->tag == tag || (is_safe && found->tag == RR_TAG_UNKNOWN)) {
        if (known)
            rr_descriptor_repair(heap, block, found);
        error = 0;
    } else if (found->tag == (tag ^ RR_TAG_RAW)) {
        error = EINVAL;
    } else if (found->tag == RR_TAG_UNKNOWN && (described == EBADMSG || header.lost)) {
        return diagnose_and_unlock(heap, block, end, tag, found);
    }
    rr_heap_unlock(heap);
    return error;
}

RR_INLINE bool is_inside(uint64_t block, uint64_t end)
{
    return block >= RR_HEAP_FIRST && block + RR_SAFE_DESCRIPTOR_SIZE < end;
}

RR_INLINE bool find_intact(const rrmm_heap_t *heap, uint64_t handle, uint64_t kind, uint64_t end,
                           struct rr_descriptor *found)
{
    const uint64_t block = rr_handle_offset(handle);

    found->tag = rr_handle_tag(handle) ^ kind;
    if (!is_inside(block, end) || rr_heap_decode(heap, block + RR_SAFE_TAG) != found->tag)
        return false;
    found->info = rr_heap_decode(heap, block + RR_SAFE_INFO);

    const uint64_t size = rr_safe_info_size(found->info);
    return rr_safe_info_has_data(found->info) &&
           (kind == RR_TAG_RAW
                ? RR_SAFE_DESCRIPTOR_SIZE + size
                : rr_safe_footprint(rr_safe_info_code(found->info), size)) <= end - block;
}

RR_COLD static int find_slowly(rrmm_heap_t *heap, uint64_t *handle, uint64_t kind, uint64_t end,
                               struct rr_descriptor *found)
{
    if (!rr_handle_correct(handle))
        return EBADMSG;

    const uint64_t block = rr_handle_offset(*handle);
    if (!is_inside(block, end) || rr_handle_tag(*handle) <= RR_TAG_UNKNOWN)
        return EINVAL;
    return find_intact(heap, *handle, kind, end, found)
               ? 0
               : find_damaged(heap, block, end, rr_handle_tag(*handle) ^ kind, found);
}

RR_INLINE int find(rrmm_heap_t *heap, uint64_t *handle, uint64_t kind, struct rr_descriptor *found)
{
    if (heap == NULL)
        return EINVAL;

    const uint64_t end = rr_heap_load(heap, RR_HEAP_END, RR_GUARD_LIMIT);
    if (end >= RR_GUARD_LIMIT)
        return EBADMSG;
    return RR_LIKELY(find_intact(heap, *handle, kind, end, found))
               ? 0
               : find_slowly(heap, handle, kind, end, found);
}

int rr_object_find(rrmm_heap_t *heap, uint64_t *handle, uint64_t kind, struct rr_descriptor *found)
{
    return find(heap, handle, kind, found);
}

int rr_object_find_usable(rrmm_heap_t *heap, uint64_t *handle, uint64_t kind,
                          struct rr_descriptor *found)
{
    const int error = find(heap, handle, kind, found);

    return error != 0 || rr_safe_info_has_data(found->info)
               ? error
               : report_lost(heap, rr_handle_offset(*handle));
}

int rr_object_open(struct rr_object *object, rrmm_heap_t *heap, rrmm_safe_t handle)
{
    struct rr_descriptor found;
    const int error = rr_object_find_usable(heap, &handle.bits, 0, &found);

    if (error == 0)
        *object = rr_object_at(heap, rr_handle_offset(handle.bits), &found);
    return error;
}
