/* Walks the stack by the unwind tables, so that code built without frame pointers is seen too.
 *
 * The tables of hand-written code may be wrong, and a profiler must not crash the program. So a
 * page is read only after a system call has shown that it is readable. */
#include "malloc/modes/profile/call-stack.h"

#include "malloc/base/entry.h"
#include "malloc/base/locks.h"
#include "malloc/modes/profile/frame-rules.h"
#include "malloc/modes/profile/probability.h"
#include "os/stack.h"

#include <string.h>

enum {
    RULE_CACHE_BITS = 11,
    RULE_WORDS = sizeof(rr_frame_rule_t) / sizeof(uintptr_t),
    SAME_STACK_DISTANCE = 256 << 10, /* an address this near the readable range is on that stack */
    MAX_OWN_FRAMES = 12
};

/* A cached rule. `checksum` covers the rule, the address, and the FDE that the rule came from. So
 * an entry that two threads wrote at once is a miss, and so is one for a library that has been
 * replaced. That makes relaxed order enough. */
typedef struct {
    _Atomic uintptr_t checksum, entry, words[RULE_WORDS];
} cached_rule_t;

static cached_rule_t rule_cache[1 << RULE_CACHE_BITS];

/* Pages that are known to be readable: the address of the first, plus their number. Packed in one
 * word, since a library loaded by dlopen gets little static TLS. */
static RR_THREAD_LOCAL uintptr_t readable;

static uintptr_t readable_start(void)
{
    return rr_align_down(readable, RR_MIN_PAGE_SIZE);
}

static uintptr_t readable_size(void)
{
    return readable % RR_MIN_PAGE_SIZE * RR_MIN_PAGE_SIZE;
}

static uintptr_t checksum_of(const uint8_t *table, uint32_t entry, uintptr_t pc,
                             const uintptr_t words[RULE_WORDS])
{
    size_t size;
    const uint8_t *bytes = rr_frame_fde(table, entry, &size);
    uint64_t hash = rr_hash_add(0, pc);
    for (size_t i = 0; i < RULE_WORDS; i++)
        hash = rr_hash_add(hash, words[i]);
    for (size_t done = 0; done < size && size >= sizeof(uint64_t); done += sizeof(uint64_t)) {
        uint64_t word;
        memcpy(&word, bytes + rr_min(done, size - sizeof word), sizeof word);
        hash = rr_hash_add(hash, word);
    }
    return (uintptr_t)hash;
}

/* `code` is where the last address was found, and is likely to hold this one too. */
static bool find_rule(rr_code_t *code, uintptr_t pc, rr_frame_rule_t *rule)
{
    if (pc - code->start >= code->end - code->start && !rr_os_find_code(pc, code))
        return false;
    const uint8_t *table = code->unwind_table;
    const uint32_t entries = table != NULL ? rr_frame_entries(table) : 0;
    if (entries == 0)
        return false;

    cached_rule_t *known = &rule_cache[rr_hash_add(0, pc) >> (64 - RULE_CACHE_BITS)];
    uint32_t entry = (uint32_t)RR_LOAD(known->entry);
    uintptr_t words[RULE_WORDS];
    for (size_t i = 0; i < RULE_WORDS; i++)
        words[i] = RR_LOAD(known->words[i]);
    if (entry < entries && RR_LOAD(known->checksum) == checksum_of(table, entry, pc, words)) {
        memcpy(rule, words, sizeof words);
        return true;
    }

    entry = rr_frame_search(table, pc);
    *rule = rr_frame_rule(table, entry, pc);
    memcpy(words, rule, sizeof words);
    for (size_t i = 0; i < RULE_WORDS; i++)
        RR_STORE(known->words[i], words[i]);
    RR_STORE(known->entry, entry);
    RR_STORE(known->checksum, checksum_of(table, entry, pc, words));
    return true;
}

/* Extends the readable range to `page`, or else starts a new one there. */
static RR_NOINLINE bool extend_readable(uintptr_t page)
{
    uintptr_t start = readable_start(), end = start + readable_size();
    while (page - end < SAME_STACK_DISTANCE && rr_os_can_read(end))
        end += RR_MIN_PAGE_SIZE;
    while (start - page - 1 < SAME_STACK_DISTANCE && rr_os_can_read(start - RR_MIN_PAGE_SIZE))
        start -= RR_MIN_PAGE_SIZE;
    const uintptr_t pages = (end - start) / RR_MIN_PAGE_SIZE;
    if (page - start < end - start && pages < RR_MIN_PAGE_SIZE)
        readable = start + pages;
    else if (rr_os_can_read(page))
        readable = page + 1;
    else
        return false;
    return true;
}

/* 0 if the address is misaligned or unreadable. */
static uintptr_t load(uintptr_t address)
{
    const bool known = address - readable_start() < readable_size();
    if (address % sizeof address != 0 ||
        (!known && !extend_readable(rr_align_down(address, RR_MIN_PAGE_SIZE))))
        return 0;
    /* NOLINTNEXTLINE(clang-analyzer-core.NullDereference): page 0 is never readable */
    return *(const uintptr_t *)address;
}

/* 0 if the address is unknown. */
static uintptr_t address_of(const rr_frame_rule_t *rule, size_t column,
                            const rr_frame_registers_t *frame, uintptr_t cfa)
{
    const uintptr_t bases[] = {
        [RR_BASE_CFA] = cfa, [RR_BASE_SP] = frame->sp, [RR_BASE_FP] = frame->fp};
    const uintptr_t base = bases[rule->bases[column]];
    return base != 0 ? base + (uintptr_t)rule->offsets[column] : 0;
}

/* Turns a frame's registers into its caller's; false if it has none. */
static bool unwind_frame(const rr_frame_rule_t *rule, rr_frame_registers_t *frame)
{
    uintptr_t cfa = address_of(rule, RR_COLUMN_CFA, frame, 0);
    if (rule->flags & RR_RULE_INDIRECT)
        cfa = load(cfa);
    if (cfa <= (rule->flags & RR_RULE_SIGNAL ? 0 : frame->sp))
        return false;
    const uintptr_t saved_return = address_of(rule, RR_COLUMN_RETURN, frame, cfa);
    const uintptr_t saved_fp = address_of(rule, RR_COLUMN_FP, frame, cfa);
    frame->pc = saved_return != 0 ? rr_os_strip_pointer_auth(load(saved_return)) : 0;
    if (rule->bases[RR_COLUMN_FP] != RR_BASE_UNSAVED)
        frame->fp = saved_fp != 0 ? load(saved_fp) : 0;
    frame->sp = cfa;
    return frame->pc != 0;
}

RR_NOINLINE void rr_call_stack_capture(rr_call_stack_t *stack)
{
    rr_frame_registers_t frame = rr_os_registers();
    rr_code_t code = {0};
    rr_frame_rule_t rule = {.flags = RR_RULE_SIGNAL};
    stack->frames[0] = frame.pc; /* in case no frame can be unwound */
    size_t depth = 0;
    for (size_t steps = 0; depth < RR_STACK_FRAMES; steps++) {
        /* A return address may lie past the end of the function that made the call. */
        const uintptr_t pc = frame.pc - (rule.flags & RR_RULE_SIGNAL ? 0 : 1);
        if (!find_rule(&code, pc, &rule) || !unwind_frame(&rule, &frame))
            break;
        stack->frames[depth++] = frame.pc;
        if ((steps < MAX_OWN_FRAMES || depth == 1) && rr_is_entry_code(frame.pc - 1)) {
            stack->frames[0] = frame.pc;
            depth = 0;
        }
    }
    stack->depth = rr_max(depth, 1);
}
