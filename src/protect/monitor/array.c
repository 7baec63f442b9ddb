/* A growing array. */
#include "protect/monitor/array.h"

#include "os/memory.h"

void *rr_array_add(rr_array_t *array, size_t item_size, size_t count)
{
    const size_t used = array->count * item_size, needed = used + count * item_size;

    if (needed > array->room) {
        const size_t room = rr_align_up(2 * needed, rr_os_page_size());
        void *const items =
            array->room == 0 ? rr_os_map(room) : rr_os_remap(array->items, array->room, room, true);
        if (items == NULL)
            return NULL;
        array->items = items;
        array->room = room;
    }
    array->count += count;
    return (char *)array->items + used;
}

void rr_array_free(rr_array_t *array)
{
    if (array->room != 0)
        (void)rr_os_unmap(array->items, array->room);
    *array = (rr_array_t){0};
}
