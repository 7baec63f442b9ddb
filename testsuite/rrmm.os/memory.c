/* The os layer's memory calls keep their contracts, and leave errno alone when they fail. */
#include "os/memory.h"
#include "check.h"
#include "os/pagemap.h"

#include <errno.h>
#include <string.h>

static void aligned_mappings_are_whole(void)
{
    const size_t size = 3 * rr_os_page_size();
    for (size_t alignment = 1; alignment <= 64 * RR_MIB; alignment *= 2) {
        char *start = rr_os_map_aligned(size, alignment);
        CHECK(start != NULL);
        CHECK_EQ((uintptr_t)start % alignment, 0);
        memset(start, 1, size);
        CHECK(rr_os_unmap(start, size));
    }
}

static void purged_pages_leave_ram_and_read_as_zero(void)
{
    const size_t size = 8 * RR_MIB;
    char *start = rr_os_map(size);
    CHECK(start != NULL);
    memset(start, 1, size);
    const size_t before = rr_os_resident(start, size);
    CHECK(rr_os_purge(start, size));
    /* Under qemu-user, the page map in /proc goes by the emulator's addresses. */
    if (!is_emulated()) {
        CHECK_EQ(before, size);
        CHECK_EQ(rr_os_resident(start, size), 0);
    }
    CHECK_EQ(start[size - 1], 0);
    CHECK(rr_os_unmap(start, size));
}

static void failure_keeps_errno(void)
{
    const size_t too_much = rr_align_down(SIZE_MAX, rr_os_page_size());
    errno = EDOM;
    CHECK(rr_os_map(too_much) == NULL);
    CHECK(rr_os_map_aligned(too_much, 64 * RR_MIB) == NULL);
    CHECK_EQ(errno, EDOM);
}

int main(void)
{
    RUN(aligned_mappings_are_whole);
    RUN(purged_pages_leave_ram_and_read_as_zero);
    RUN(failure_keeps_errno);
    return 0;
}
