/* Keeps the accounts of the program's seals, and fences off what they cannot repair. */
#include "malloc/protect/code.h"

#include "malloc/protect/keeper.h"
#include "os/memory.h"
#include "os/page-table.h"
#include "seal/watch.h"

/* A bit for each page that this step has lost. A step covers fewer pages than there are bits. */
static uint32_t lost_pages;

static void report(const void *address, enum rr_verdict verdict)
{
    const size_t size = rr_os_page_size();
    const uintptr_t page = rr_align_down((uintptr_t)address, size);
    const uint32_t bit = UINT32_C(1) << page / size % 32;
    if (verdict == RR_SEAL_REPAIRED) {
        rr_keeper_count(&rr_keeper.corrected, 1);
    } else if ((lost_pages & bit) == 0) {
        if (lost_pages == 0)
            rr_keeper_say("code at ", page, " is damaged beyond repair; a touch will be fatal");
        lost_pages |= bit;
        rr_os_forbid(page, size);
        rr_keeper_count(&rr_keeper.uncorrectable, 1);
    }
}

bool rr_code_step(void)
{
    lost_pages = 0;
    const bool more = rr_watch_step(report);
    atomic_store_explicit(&rr_keeper.sealed_bytes, rr_watch_bytes(), memory_order_relaxed);
    return more;
}
