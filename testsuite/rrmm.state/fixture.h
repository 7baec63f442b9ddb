/* What the tests of states share: a heap in a buffer, and a step whose every commit can be told. */
#ifndef TEST_STATE_FIXTURE_H
#define TEST_STATE_FIXTURE_H

#include "../rrmm.safe/fixture.h"
#include "state/object.h"

#include <rrmm/state.h>

/* A state of words that all follow from the first, which counts the commits. */
struct counter {
    rrmm_heap_t *heap;
    rrmm_state_t state;
    size_t words;
    uint64_t *memory;
};

static inline uint64_t word_at(uint64_t count, size_t index)
{
    return index == 0 ? count : (count + 1) * UINT64_C(0x9E3779B97F4A7C15) * index;
}

static inline bool is_commit(const uint64_t *memory, size_t words)
{
    for (size_t i = 1; i < words; i++)
        if (memory[i] != word_at(memory[0], i))
            return false;
    return true;
}

/* The input starts with the number of words.  Damage in the working copy stays in the result. */
static inline int count_up(void *memory, const void *input)
{
    uint64_t *const words = memory;

    for (size_t i = 1; i < *(const size_t *)input; i++)
        words[i] += word_at(0, i);
    words[0]++;
    return 0;
}

static inline struct counter new_counter(rrmm_heap_t *heap, size_t words)
{
    struct counter it = {.heap = heap, .words = words, .memory = malloc(words * sizeof(uint64_t))};

    CHECK(it.memory != NULL);
    for (size_t i = 0; i < words; i++)
        it.memory[i] = word_at(0, i);
    CHECK_EQ(rrmm_state_create(heap, it.memory, words * sizeof(uint64_t), &it.state), 0);
    return it;
}

static inline void drop_counter(struct counter *it)
{
    free(it->memory);
    rrmm_heap_destroy(it->heap);
}

static inline int step_with(const struct counter *it, rrmm_step_fn *step, unsigned flags)
{
    return rrmm_state_step(it->heap, it->state, it->memory, step, &it->words, sizeof it->words,
                           flags);
}

/* Reads the whole state, which must be one commit, and gives its count. */
static inline uint64_t count_of(const struct counter *it)
{
    uint64_t *const words = malloc(it->words * sizeof *words);

    CHECK(words != NULL);
    CHECK_EQ(rrmm_state_read(it->heap, it->state, 0, words, it->words * sizeof *words), 0);
    CHECK(is_commit(words, it->words));

    const uint64_t count = words[0];
    free(words);
    return count;
}

/* Where a state lies, for a test to damage it. */
static inline struct rr_state parts_of(const struct counter *it)
{
    struct rr_state parts;

    CHECK_EQ(rr_state_open(&parts, it->heap, it->state.bits), 0);
    return parts;
}

static inline uint8_t *committed_line(const struct counter *it, size_t line)
{
    const struct rr_state parts = parts_of(it);

    return rr_state_line(&parts, rr_commit_slot(rr_state_last_commit(&parts)), line);
}

#endif
