/* Ruins each word and each page of a busy heap in turn, with zeros, ones and noise. A scrub must
 * save all that did not lie there, by itself or between other calls. THOROUGH=1 tries more heaps.
 */
#include "scene.h"

enum {
    SMALL = 16 * 1024,
    LARGE = 160 * 1024
};

static unsigned char *memory;
static unsigned char image[LARGE];
static uint64_t seed = 1;

/* The scrub goes a step at a time, and calls come before it and between its steps. */
static void scrub_among_calls(scene_t *scene)
{
    model_t *const model = &scene->model;
    const uint64_t passes = rr_heap_peek(model->heap, RR_HEAP_PASSES);

    model->damaged = true;
    model->seed = next_random(&seed);
    model_run(model, (unsigned)random_below(&seed, 40));
    for (int steps = 0; steps < 400 && rr_heap_peek(model->heap, RR_HEAP_PASSES) != passes + 2;
         steps++) {
        (void)rrmm_scrub(model->heap, 1 + random_below(&seed, 300));
        model_run(model, (unsigned)random_below(&seed, 3));
    }
    (void)rrmm_scrub(model->heap, SIZE_MAX);
}

/* It hits both bytes. */
static void burst(unsigned char *bytes)
{
    for (size_t i = 0; i < 2; i++)
        bytes[i] ^= (unsigned char)(1 + random_below(&seed, UINT8_MAX));
}

static void try(scene_t scene, size_t size, size_t from, size_t to, pattern_t pattern, bool calls)
{
    unsigned char *const buffer = (unsigned char *)scene.model.heap;

    memcpy(buffer, image, size);
    if (calls) /* the damage may come at any point of a pass */
        CHECK_EQ(rrmm_scrub(scene.model.heap, random_below(&seed, size)), 0);
    scene_excuse(&scene, from, to);
    if (pattern < PATTERNS)
        ruin(buffer + from, to - from, pattern, &seed);
    else if (pattern == BURST)
        burst(buffer + from + 7);
    else
        memcpy(buffer + from, pattern == WORD_BEFORE ? buffer + from - 8 : buffer + to, 8);
    if (from == 0 && to > 2 * RR_HEAP_WORD) {
        CHECK_EQ(rrmm_heap_attach(&scene.model.heap, buffer, size, 0), 0);
        CHECK(scene.model.heap == (rrmm_heap_t *)buffer);
    }
    if (calls)
        scrub_among_calls(&scene);
    else
        CHECK(rrmm_scrub(scene.model.heap, SIZE_MAX) == 0 || scene_may_lose(&scene));
    scene_judge(&scene);
}

static bool is_inside_a_plain_or_free_block(const rrmm_heap_t *heap, uint64_t offset)
{
    rr_block_t block;

    for (uint64_t at = RR_HEAP_FIRST; rr_heap_describe(heap, at, &block) == 0; at += block.size + 8)
        if (offset >= at + 16 && offset < at + block.size - 8)
            return block.kind != RR_BLOCK_SAFE;
    return false;
}

/* A ruined lock takes a tenth of a second to take over, so most of these heaps have none. */
static void every_word(void)
{
    for (uint64_t round = 0; round < (is_thorough() ? 20U : 1U); round++) {
        const scene_t scene =
            scene_in(memory, SMALL, round == 1 ? 0 : RRMM_HEAP_SINGLE_THREAD, round);

        memcpy(image, memory, SMALL);
        for (size_t at = 0; at < SMALL; at += is_emulated() ? 56 : 8)
            for (pattern_t pattern = 0; pattern < PATTERNS; pattern++)
                try(scene, SMALL, at, at + 8, pattern, false);
    }
}

/* Such a copy often passes for a word with one flip. */
static void every_word_with_its_neighbour(void)
{
    for (uint64_t round = 0; round < (is_thorough() ? 100U : 1U); round++) {
        const scene_t scene = scene_in(memory, SMALL, RRMM_HEAP_SINGLE_THREAD, round);

        memcpy(image, memory, SMALL);
        for (size_t at = 8; at < SMALL - 8; at += is_emulated() ? 56 : 8) {
            memcpy(memory, image, SMALL);
            if (is_inside_a_plain_or_free_block(scene.model.heap, at))
                continue;
            try(scene, SMALL, at, at + 8, WORD_BEFORE, false);
            try(scene, SMALL, at, at + 8, WORD_AFTER, false);
        }
    }
}

static void every_burst_across_two_words(void)
{
    for (uint64_t round = 0; round < (is_thorough() ? 100U : 2U); round++) {
        const size_t size = SMALL + round % 16;
        const scene_t scene = scene_in(memory, size, RRMM_HEAP_SINGLE_THREAD, round);

        memcpy(image, memory, size);
        for (size_t at = 0; at < SMALL - 8; at += is_emulated() && at > RR_HEAP_MAP ? 56 : 8) {
            memcpy(memory, image, size);
            if (!is_inside_a_plain_or_free_block(scene.model.heap, at) ||
                !is_inside_a_plain_or_free_block(scene.model.heap, at + 8))
                try(scene, size, at, at + 16, BURST, round % 2 != 0);
        }
    }
}

static void every_word_of_bookkeeping_among_calls(void)
{
    for (uint64_t round = 0; round < (is_thorough() ? 100U : 2U); round++) {
        const scene_t scene = scene_in(memory, SMALL, RRMM_HEAP_SINGLE_THREAD, round);

        memcpy(image, memory, SMALL);
        for (size_t at = 0; at < SMALL; at += is_emulated() ? 56 : 8) {
            memcpy(memory, image, SMALL);
            if (!is_inside_a_plain_or_free_block(scene.model.heap, at))
                try(scene, SMALL, at, at + 8, (pattern_t)random_below(&seed, PATTERNS), true);
        }
    }
}

/* The buffer starts anywhere in a page, so the control block may lie across two. */
static void pages(bool calls)
{
    for (uint64_t round = 0; round < (is_thorough() ? 400U : is_emulated() ? 2U : 9U); round++) {
        const size_t skew = round == 0   ? 0
                            : round == 1 ? SCENE_PAGE - 32
                                         : 16 * random_below(&seed, SCENE_PAGE / 16 - 1);
        const size_t size = round % 3 == 0 ? LARGE : SMALL << round % 3;
        const scene_t scene = scene_in(memory + skew, size, RRMM_HEAP_SINGLE_THREAD, round);

        memcpy(image, memory + skew, size);
        for (size_t page = 0; page < skew + size; page += SCENE_PAGE)
            for (pattern_t pattern = 0; pattern < PATTERNS; pattern++)
                try(scene, size, page == 0 ? 0 : page - skew,
                    rr_min(page + SCENE_PAGE - skew, size), pattern, calls);
    }
}

static void every_page(void)
{
    pages(false);
}

static void every_page_among_calls(void)
{
    pages(true);
}

int main(void)
{
    memory = fenced_buffer(LARGE + SCENE_PAGE);
    RUN(every_word);
    RUN(every_word_with_its_neighbour);
    RUN(every_burst_across_two_words);
    RUN(every_word_of_bookkeeping_among_calls);
    RUN(every_page);
    RUN(every_page_among_calls);
    return 0;
}
