/* The monitor cannot take the heap's lock. So it repairs only a single flip, and only in a word
 * that is never the program's data: a header, or a word of the control block. For other damage it
 * asks the allocator for a scrub. */
#include "protect/monitor/heap.h"

#include "heap/layout.h"
#include "protect/monitor/faults.h"

#include <string.h>

enum {
    BLOCKS_A_STEP = 256,
    WINDOW = 4096
};

typedef struct {
    rr_client_t *client;
    uint64_t end;
    uint64_t start, size; /* of what has been read */
    uint8_t bytes[WINDOW];
} window_t;

static uint64_t load_afresh(const window_t *window, uint64_t offset)
{
    uint64_t word = 0;

    (void)rr_client_read(window->client, &word, window->client->config.settings.heap + offset,
                         sizeof word);
    return word;
}

static uint64_t load(window_t *window, uint64_t offset)
{
    uint64_t word;

    if (offset - window->start >= window->size) {
        window->start = offset;
        window->size = window->end - offset < WINDOW ? window->end - offset : WINDOW;
        if (!rr_client_read(window->client, window->bytes,
                            window->client->config.settings.heap + offset, (size_t)window->size))
            memset(window->bytes, 0, sizeof window->bytes);
    }
    memcpy(&word, window->bytes + (offset - window->start), sizeof word);
    return word;
}

static void repair(const window_t *window, uint64_t offset, uint64_t found, uint64_t payload)
{
    rr_client_t *const client = window->client;
    const uintptr_t address = (uintptr_t)(client->config.settings.heap + offset);
    const rr_fault_site_t site = {"[real-time heap]", address,
                                  rr_faults_physical_address(client, address)};
    const uint64_t right = rr_guard_encode(payload, offset);
    const uint8_t *const is = (const uint8_t *)&found, *const should = (const uint8_t *)&right;

    for (size_t at = 0; at < sizeof right; at++)
        if (is[at] != should[at] && load_afresh(window, offset) == found &&
            rr_client_write(client, should + at, address + at, 1))
            rr_faults_corrected(client, &site, is, should, sizeof right);
}

static void check_control_block(window_t *window)
{
    for (uint64_t offset = 0; offset < RR_HEAP_CONTROL_SIZE; offset += RR_HEAP_WORD) {
        const uint64_t word = load(window, offset);

        if (offset == RR_HEAP_LOCK || rr_guard_decode(word, offset) < RR_GUARD_LIMIT ||
            load_afresh(window, offset) != word)
            continue;
        const uint64_t payload = rr_guard_correct(word, offset);
        if (payload < RR_GUARD_LIMIT)
            repair(window, offset, word, payload);
        else
            window->client->scrub_requests++;
    }
}

/* 0 unless a header with that payload could stand before a block at `at`. */
static uint64_t size_of(const window_t *window, uint64_t at, uint64_t payload)
{
    const uint64_t size = payload & ~(uint64_t)RR_BLOCK_FLAGS;

    return size >= RR_HEAP_MIN_BLOCK && size <= window->end - at ? size : 0;
}

/* The program may have merged or split blocks since the walk passed the one before. */
static bool is_still_a_block(const window_t *window, uint64_t before, uint64_t at)
{
    const uint64_t header = before - RR_HEAP_WORD;

    return at == RR_HEAP_FIRST ||
           size_of(window, before, rr_guard_decode(load_afresh(window, header), header)) ==
               at - before;
}

static void check_free_block(window_t *window, uint64_t at, uint64_t size, uint64_t header)
{
    const uint64_t words[] = {at, at + RR_HEAP_WORD, at + size - 2 * RR_HEAP_WORD};

    for (size_t i = 0; i < RR_COUNT(words); i++)
        if (rr_guard_decode(load(window, words[i]), words[i]) >= RR_GUARD_LIMIT &&
            rr_guard_decode(load_afresh(window, words[i]), words[i]) >= RR_GUARD_LIMIT &&
            load_afresh(window, at - RR_HEAP_WORD) == header)
            window->client->scrub_requests++;
}

/* Returns the block's size, or 0 if the walk cannot go on. */
static uint64_t check_block(window_t *window, uint64_t before, uint64_t at)
{
    const uint64_t offset = at - RR_HEAP_WORD, word = load(window, offset);
    uint64_t payload = rr_guard_decode(word, offset);

    if (payload >= RR_GUARD_LIMIT) {
        payload = rr_guard_correct(word, offset);
        if (load_afresh(window, offset) != word || !is_still_a_block(window, before, at))
            return 0;
        if (at == window->end ? payload > RR_BLOCK_FLAGS : size_of(window, at, payload) == 0) {
            window->client->scrub_requests++;
            return 0;
        }
        repair(window, offset, word, payload);
    }
    const uint64_t size = size_of(window, at, payload);
    if (size != 0 && (payload & RR_BLOCK_KIND) == RR_BLOCK_FREE)
        check_free_block(window, at, size, word);
    return size;
}

bool rr_heap_check_step(rr_client_t *client)
{
    static window_t window;
    uint64_t *const at = &client->pass.heap_at, *const before = &client->pass.heap_before;

    if (client->config.settings.heap == 0)
        return false;
    window.client = client;
    window.size = 0;
    window.end = RR_HEAP_CONTROL_SIZE;
    if (*at == 0) {
        check_control_block(&window);
        *at = RR_HEAP_FIRST;
    }
    window.end = rr_guard_correct(load_afresh(&window, RR_HEAP_END), RR_HEAP_END);
    for (size_t i = 0; i < BLOCKS_A_STEP && *at != 0; i++) {
        const uint64_t size = window.end < RR_GUARD_LIMIT && *at <= window.end
                                  ? check_block(&window, *before, *at)
                                  : 0;
        *before = *at;
        *at = size != 0 ? *at + size : 0;
    }
    return *at != 0;
}
