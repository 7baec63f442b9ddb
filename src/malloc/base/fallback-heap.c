/* The fallback heap: power-of-two slots in chunks, each chunk twice the size of the one before.
 *
 *   slot:  | padding | header | block ... |      a free slot starts with its link
 *
 * This is a rare path, so every atomic is sequentially consistent. */
#include "malloc/base/fallback-heap.h"

#include "malloc/base/misuse.h"
#include "malloc/base/size-classes.h"
#include "os/memory.h"

#include <limits.h>
#include <string.h>

enum {
    ORDERS = sizeof(size_t) * CHAR_BIT - 1, /* an order is log2 of a size */
    FIRST_CHUNK_ORDER = 18,
    PURGE_THRESHOLD = 128 << 10
};

typedef struct {
    _Alignas(RR_MIN_ALIGN) rr_link_t *slot;
    size_t order; /* 0 once the block is freed */
} header_t;

_Atomic size_t rr_fallback_chunks;

static struct {
    char *_Atomic chunk;
    _Atomic size_t used;     /* of the chunk of this order */
    rr_link_t *_Atomic free; /* slots of this order */
} orders[ORDERS];

static size_t size_of(size_t order)
{
    return (size_t)1 << order;
}

bool rr_fallback_search(const void *block)
{
    for (size_t left = atomic_load(&rr_fallback_chunks); left != 0; left &= left - 1) {
        const size_t order = (size_t)__builtin_ctzll(left);
        if ((uintptr_t)block - (uintptr_t)atomic_load(&orders[order].chunk) < size_of(order))
            return true;
    }
    return false;
}

void rr_stack_push(rr_link_t *_Atomic *stack, rr_link_t *first, rr_link_t *last)
{
    rr_link_t *top = atomic_load(stack);
    do
        last->next = top;
    while (!atomic_compare_exchange_weak(stack, &top, first));
}

static rr_link_t *pop_free_slot(size_t order)
{
    rr_link_t *slot = atomic_exchange(&orders[order].free, NULL), *none = NULL;
    if (slot == NULL || slot->next == NULL ||
        atomic_compare_exchange_strong(&orders[order].free, &none, slot->next))
        return slot;
    rr_link_t *last = slot->next;
    while (last->next != NULL)
        last = last->next;
    rr_stack_push(&orders[order].free, slot->next, last);
    return slot;
}

static char *chunk_of(size_t order)
{
    char *chunk = atomic_load(&orders[order].chunk);
    if (chunk == NULL) {
        char *mine = rr_os_map(size_of(order));
        if (mine == NULL)
            return NULL;
        if (atomic_compare_exchange_strong(&orders[order].chunk, &chunk, mine))
            chunk = mine;
        else
            rr_os_unmap(mine, size_of(order));
    }
    atomic_fetch_or(&rr_fallback_chunks, size_of(order));
    return chunk;
}

static rr_link_t *bump_alloc(size_t order)
{
    const size_t size = size_of(order);
    for (size_t i = rr_max(order, FIRST_CHUNK_ORDER); i < ORDERS; i++) {
        size_t used = atomic_load(&orders[i].used);
        while (size <= size_of(i) - used) {
            char *chunk = chunk_of(i);
            if (chunk == NULL)
                return NULL;
            if (atomic_compare_exchange_strong(&orders[i].used, &used, used + size))
                return (rr_link_t *)(void *)(chunk + used);
        }
    }
    return NULL;
}

void *rr_fallback_allocate(size_t size, size_t alignment, bool zero)
{
    _Static_assert(sizeof(header_t) == RR_MIN_ALIGN, "the alignment makes room for the header");
    if (alignment > size_of(ORDERS - 1) || size > size_of(ORDERS - 1) - alignment)
        return NULL;
    const size_t order = rr_log2(rr_max(size, 1) + alignment - 1) + 1;
    rr_link_t *slot = order < ORDERS ? pop_free_slot(order) : NULL;
    const bool dirty = slot != NULL;
    if (slot == NULL && (slot = bump_alloc(order)) == NULL)
        return NULL;
    header_t *block = (header_t *)rr_align_up((uintptr_t)slot + sizeof *block, alignment);
    block[-1] = (header_t){slot, order};
    return zero && dirty ? memset(block, 0, size) : block;
}

size_t rr_fallback_usable_size(const void *block)
{
    const header_t *header = (const header_t *)block - 1;
    if (header->order == 0)
        rr_abort_on_misuse(RR_MISUSE_DOUBLE_FREE, block, 0);
    return (uintptr_t)header->slot + size_of(header->order) - (uintptr_t)block;
}

void rr_fallback_release(void *block)
{
    const size_t size = rr_fallback_usable_size(block), page = rr_os_page_size();
    header_t *header = (header_t *)block - 1;
    const header_t freed = *header;
    header->order = 0;
    if (size >= PURGE_THRESHOLD) {
        const uintptr_t start = rr_align_up((uintptr_t)block, page);
        rr_os_purge((void *)start, rr_align_down((uintptr_t)block + size, page) - start);
    }
    rr_stack_push(&orders[freed.order].free, freed.slot, freed.slot);
}
