/* Keeps the accounts of the program's seals, and fences off what they cannot repair. */
#include "malloc/protect/code.h"

#include "malloc/protect/keeper.h"
#include "os/memory.h"
#include "os/page-table.h"
#include "seal/watch.h"

static void report(const void *address, enum rr_verdict verdict)
{
    static uintptr_t last_page;
    const uintptr_t page = rr_align_down((uintptr_t)address, rr_os_page_size());
    if (verdict == RR_SEAL_REPAIRED) {
        rr_keeper_count(&rr_keeper.corrected, 1);
    } else if (page != last_page) {
        last_page = page;
        rr_keeper_count(&rr_keeper.uncorrectable, 1);
        rr_keeper_say("code at ", page, " is damaged beyond repair; a touch will be fatal");
        rr_os_forbid(page, rr_os_page_size());
    }
}

bool rr_code_step(void)
{
    const bool more = rr_watch_step(report);
    atomic_store_explicit(&rr_keeper.sealed_bytes, rr_watch_bytes(), memory_order_relaxed);
    return more;
}
