/* Puts events between the monitor's calls to a fake kernel, in every order. Whatever the order, the
 * monitor writes only to a byte that has flipped since the program last wrote it.
 * test-flags: @"$top_srcdir"/testsuite/rrmm.protect/lib/kernel.flags */
#include "lib/kernel.h"

#include "ecc/cpu.h"
#include "protect/monitor/budget.h"
#include "protect/monitor/check.h"
#include "protect/monitor/track.h"

enum {
    BYTE = 100, /* that every event concerns */
    MAX_EVENTS = 4
};

typedef enum {
    WRITE,
    READ,
    PURGE,
    MOVE_IN, /* another page, with the mark that it had where it came from */
    FORK,
    SWAP_OUT,
    PIN,
    WRITE_THROUGH_PIN,
    FLIP,
    EVENTS
} event_t;

static struct {
    struct {
        size_t call;
        event_t event;
    } events[MAX_EVENTS];
    size_t count;
} order;

static struct {
    size_t calls, next_event;
    bool is_counting;
    bool has_flipped;  /* since the program last wrote the byte */
    bool is_in_window; /* an event came between the last look and the repair of a real flip */
} run;

static size_t runs, repairs, windows;

static void write_byte(void)
{
    kernel.page.bytes[BYTE] ^= 1;
    run.has_flipped = false;
}

static void happen(event_t event)
{
    if (event == WRITE || event == PIN)
        fault_for_writing();
    if (event == WRITE || (event == WRITE_THROUGH_PIN && kernel.is_pinned))
        write_byte();
    if (event == PIN || event == WRITE_THROUGH_PIN)
        kernel.is_pinned = event == PIN;
    if (event == READ)
        fault_for_reading();
    if (event == PURGE) {
        drop_page();
        run.has_flipped = false;
    }
    if (event == MOVE_IN) {
        write_byte();
        kernel.is_present = kernel.is_marked = true;
        kernel.is_registered = kernel.is_protected = kernel.is_pinned = false;
        kernel.is_swapped = kernel.is_zero_page = false;
    }
    if (event == FORK && !kernel.is_pinned) {
        kernel.is_exclusive = false;
        kernel.is_protected = true;
    }
    if (event == SWAP_OUT && kernel.is_present && !kernel.is_zero_page && !kernel.is_pinned) {
        kernel.is_present = false;
        kernel.is_swapped = true;
    }
    if (event == FLIP && kernel.is_present && !kernel.is_zero_page) {
        kernel.page.bytes[BYTE] ^= 1;
        run.has_flipped = true;
    }
}

static void before_call(call_t call)
{
    const bool had_flipped = run.has_flipped;

    if (!run.is_counting)
        return;
    for (; run.next_event < order.count && order.events[run.next_event].call == run.calls;
         run.next_event++)
        happen(order.events[run.next_event].event);
    run.is_in_window = call == CALL_WRITE && had_flipped && !run.has_flipped;
    run.calls++;
}

static void fail(const char *what)
{
    for (size_t i = 0; i < order.count; i++)
        fprintf(stderr, "event %d before call %zu\n", order.events[i].event, order.events[i].call);
    check_failed(__FILE__, __LINE__, what);
}

static void before_repair(size_t at, uint8_t value)
{
    (void)value;
    if (at != BYTE || (!run.has_flipped && !run.is_in_window))
        fail("a write was undone");
    windows += run.is_in_window;
    repairs++;
}

/* 'r' is a round, 'c' a pass, and events come only after the '|'. Returns the number of calls. */
static size_t play(const char *script)
{
    static rr_client_t client;

    client = (rr_client_t){.is_tracked = true, .may_trace = true, .config.settings.dma = true};
    for (size_t i = 0; i < order.count; i++)
        if (order.events[i].event == PIN) /* then it has a descriptor for that */
            client.pins.direct_until = UINT64_MAX;
    client.round.number = 1;
    memset(&kernel, 0, sizeof kernel);
    memset(&run, 0, sizeof run);
    memset(&kernel.page, 0x5A, sizeof kernel.page);
    fault_for_writing();
    for (; *script != '\0'; script++) {
        kernel.now += RR_SECOND;
        run.is_counting |= *script == '|';
        if (*script == 'r') {
            do
                rr_track_step(&client);
            while (client.round.is_running);
            rr_track_schedule(&client);
        }
        while (*script == 'c' && rr_check_step(&client))
            continue;
    }
    if (kernel.uncorrectable != 0)
        fail("damage was reported that one flip cannot be");
    rr_chunks_drop(&client.chunks, 0, UINT64_MAX);
    rr_array_free(&client.chunks);
    runs++;
    return run.calls;
}

/* Adds one more event at each call from `first` on, as the calls go with the events so far. */
static void explore(const char *script, size_t first, size_t depth)
{
    const size_t calls = play(script), place = order.count;

    for (size_t call = first; depth != 0 && call < calls; call++) {
        for (int event = 0; event < EVENTS; event++) {
            order.events[place].call = call;
            order.events[place].event = (event_t)event;
            order.count = place + 1;
            explore(script, call, depth - 1);
        }
    }
    order.count = place;
}

static void explore_all(const char *script, size_t depth)
{
    runs = repairs = windows = 0;
    explore(script, 0, depth + (getenv("THOROUGH") != NULL));
    printf("%zu orders, %zu repairs, %zu of them overtaken at the last moment\n", runs, repairs,
           windows);
    CHECK_GE(repairs, 1);
}

static void from_the_start(void)
{
    explore_all("|rrcrrrc", 2);
}

static void once_covered(void)
{
    explore_all("rrc|crrc", 2);
    explore_all("rrc|rc", is_emulated() ? 2 : 3);
}

static void a_flip_alone_is_always_repaired(void)
{
    order.count = 0;
    const size_t calls = play("rrc|crc");

    order.count = 1;
    order.events[0].event = FLIP;
    for (order.events[0].call = 0; order.events[0].call < calls; order.events[0].call++) {
        (void)play("rrc|crcc");
        CHECK(kernel.corrected == 1 && kernel.page.bytes[BYTE] == 0x5A);
    }
}

int main(void)
{
    rr_cpu_detect();
    rr_budget_set(100);
    RUN(from_the_start);
    RUN(once_covered);
    RUN(a_flip_alone_is_always_repaired);
    return 0;
}
