/* Takes the chores in turn, and keeps the accounts.
 *
 * The main account earns the keeper's share of the time that passes, and pays for everything,
 * faults too. Faults are answered whatever it holds, so a debt stops new pages from going to rest
 * until it is paid. Each chore that checks memory has a smaller account as well, which alone
 * decides whether it runs: busy pages cannot stop the checking. */
#include "malloc/protect/chores.h"

#include "malloc/protect/code.h"
#include "malloc/protect/keeper.h"
#include "malloc/protect/policy.h"
#include "os/companion.h"
#include "os/follow.h"

enum {
    PERCENT = 100,
    CHECKING_PARTS = 10, /* a chore that checks may have one of so many parts of the budget */
    SAVINGS_MS = 250,    /* an account holds at most what it earns in this time */
    DEBT_MS = 30000,     /* and owes at most what it earns in this */
    TICK_MS = 50,        /* between looks at an empty account */
    FIRST_CREDIT_MS = 5, /* to seal the code without delay */
    CHECK_PAUSE_MS = 100,
    FOLLOW_PAUSE_MS = 100,
    SCRUB_PAUSE_IDLES = 20,
    SWEEPS_PER_IDLE = 2,
    HEAP_STEP = 256 << 10,
    MOST_CHORES = 5
};

typedef struct {
    bool (*step)(void);
    uint64_t pause; /* between passes */
    uint64_t due;
    bool checks;
    int64_t credit;
} chore_t;

static struct {
    chore_t list[MOST_CHORES];
    size_t count, turn;
    int64_t credit;
    uint64_t paid_until, cpu; /* the time, and the keeper's own, when the accounts were last made */
    int status;
} chores;

static bool follow_program(void)
{
    rr_follow(chores.status);
    return false;
}

static bool scrub_heap(void)
{
    return !rr_keeper.settings.scrub(HEAP_STEP);
}

static void add(bool (*step)(void), uint64_t pause_ms, bool checks)
{
    chores.list[chores.count++] = (chore_t){.step = step,
                                            .pause = (pause_ms != 0 ? pause_ms : 1) * RR_NS_PER_MS,
                                            .checks = checks,
                                            .credit = (int64_t)FIRST_CREDIT_MS * RR_NS_PER_MS};
}

void rr_chores_start(void)
{
    const rr_protect_settings_t *settings = &rr_keeper.settings;
    chores.count = chores.turn = 0;
    chores.credit = (int64_t)FIRST_CREDIT_MS * RR_NS_PER_MS;
    chores.cpu = 0;
    chores.paid_until = rr_os_nanoseconds();
    chores.status = rr_follow_open();
    add(rr_code_step, CHECK_PAUSE_MS, true);
    add(follow_program, FOLLOW_PAUSE_MS, true);
    if (settings->rest) {
        add(rr_policy_scrub, (uint64_t)settings->idle_ms * SCRUB_PAUSE_IDLES, true);
        add(rr_policy_rest, settings->idle_ms / SWEEPS_PER_IDLE, false);
        add(rr_policy_watch, settings->idle_ms / SWEEPS_PER_IDLE, false);
    } else if (settings->scrub != NULL) {
        add(scrub_heap, CHECK_PAUSE_MS, true);
    }
}

static int64_t earned(uint64_t nanoseconds, unsigned parts)
{
    return (int64_t)(nanoseconds / PERCENT * rr_keeper.settings.cpu_percent / parts);
}

static void pay_in(int64_t *credit, uint64_t nanoseconds, unsigned parts)
{
    const int64_t most = earned((uint64_t)SAVINGS_MS * RR_NS_PER_MS, parts);
    const int64_t least = -earned((uint64_t)DEBT_MS * RR_NS_PER_MS, parts);
    if (*credit >= most)
        return;
    *credit += earned(nanoseconds, parts);
    *credit = *credit > most ? most : *credit < least ? least : *credit;
}

/* Charges the main account with all that has been spent since the last call, and gives that. */
static int64_t spend(void)
{
    const uint64_t cpu = rr_companion_cpu_ns();
    const int64_t spent = (int64_t)(cpu - chores.cpu + rr_keeper.toll);
    chores.credit -= spent;
    chores.cpu = cpu;
    rr_keeper.toll = 0;
    atomic_store_explicit(&rr_keeper.cpu_ns, cpu, memory_order_relaxed);
    return spent;
}

uint64_t rr_chores_step(void)
{
    const uint64_t now = rr_keeper.now, passed = now - chores.paid_until;
    const unsigned parts = rr_keeper.settings.rest ? CHECKING_PARTS : (unsigned)chores.count;
    chores.paid_until = now;
    spend();
    pay_in(&chores.credit, passed, 1);
    for (size_t i = 0; i < chores.count; i++)
        pay_in(&chores.list[i].credit, passed, parts);

    uint64_t next = UINT64_MAX;
    for (size_t i = 0; i < chores.count; i++) {
        chore_t *chore = &chores.list[chores.turn++ % chores.count];
        uint64_t due = chore->due;
        if (due <= now && (chore->checks ? chore->credit : chores.credit) <= 0)
            due = now + (uint64_t)TICK_MS * RR_NS_PER_MS;
        if (due <= now) {
            /* On a multiple of the pause, so that chores share their wake-ups. */
            if (!chore->step())
                chore->due = (now / chore->pause + 1) * chore->pause;
            chore->credit -= spend();
            return now;
        }
        next = due < next ? due : next;
    }
    return next;
}
