/* rrmm_heap_attach takes up a heap wherever its process stopped, and leaves all else alone. */
#include "scene.h"

#include <signal.h>
#include <sys/ptrace.h>
#include <sys/wait.h>

enum {
    SIZE = 16 * 1024,
    ROOM = 2 * SIZE
};

static unsigned char *buffer, *elsewhere;
static unsigned char image[ROOM];
static uint64_t seed = 1;

static void check_refused(size_t from, size_t size)
{
    rrmm_heap_t *heap = NULL;

    memcpy(image, buffer, ROOM);
    CHECK_EQ(rrmm_heap_attach(&heap, buffer + from, size, 0), EBADMSG);
    CHECK(heap == NULL && memcmp(buffer, image, ROOM) == 0);
}

static void a_buffer_with_no_heap_is_left_untouched(void)
{
    rrmm_heap_t *heap;

    for (pattern_t pattern = 0; pattern < PATTERNS; pattern++) {
        ruin(buffer, ROOM, pattern, &seed);
        check_refused(0, ROOM);
    }
    heap = scene_in(buffer, SIZE, 0, 1).model.heap;
    check_refused(0, SIZE - 16);
    for (size_t from = 16; from <= SIZE / 2; from *= 2)
        check_refused(from, SIZE);
    rrmm_heap_destroy(heap);
    check_refused(0, SIZE);
    ruin(buffer, SCENE_PAGE, ONES, &seed);
    check_refused(0, SIZE);

    CHECK_EQ(rrmm_heap_attach(NULL, buffer, SIZE, 0), EINVAL);
    CHECK_EQ(rrmm_heap_attach(&heap, NULL, SIZE, 0), EINVAL);
    CHECK_EQ(rrmm_heap_attach(&heap, buffer, RRMM_HEAP_MIN_SIZE - 1, 0), EINVAL);
    CHECK_EQ(rrmm_heap_attach(&heap, buffer, SIZE, RR_HEAP_MAPPED), EINVAL);
}

/* The same scene, in a copy of its buffer. */
static scene_t attach_copy(scene_t scene, size_t size)
{
    const unsigned char *const old = (unsigned char *)scene.model.heap;

    memcpy(elsewhere, old, ROOM);
    CHECK_EQ(rrmm_heap_attach(&scene.model.heap, elsewhere, size, 0), 0);
    for (slot_t *slot = scene.model.slots; slot < scene.model.slots + MODEL_SLOTS; slot++)
        if (slot->ptr != NULL)
            slot->ptr = elsewhere + (slot->ptr - old);
    return scene;
}

static void a_sound_heap_keeps_all_but_its_lock_and_handler(void)
{
    fault_log_t faults = {0};
    scene_t scene = scene_in(buffer, SIZE, RRMM_HEAP_PRIORITY_INHERIT, 2);

    CHECK_EQ(rrmm_heap_set_fault_handler(scene.model.heap, log_fault, &faults), 0);
    CHECK(rrmm_heap_alloc(scene.model.heap, SIZE) == NULL);
    const rrmm_heap_stats_t before = stats_of(scene.model.heap);
    CHECK_EQ(rr_heap_lock(scene.model.heap), 0);
    scene = attach_copy(scene, ROOM);

    const rrmm_heap_stats_t after = stats_of(scene.model.heap);
    CHECK(after.capacity == before.capacity && after.used == before.used &&
          after.peak_used == before.peak_used && after.failed_allocs == before.failed_allocs);
    CHECK_EQ(after.corrected + after.uncorrectable, 0);
    flip(elsewhere, RR_HEAP_END * 8);
    scene_judge(&scene);
    CHECK(stats_of(scene.model.heap).corrected == 1 && faults.last.address == NULL);
}

static void any_word_may_be_ruined_too(void)
{
    const scene_t scene = scene_in(buffer, SIZE, 0, 3);

    memcpy(image, buffer, SIZE);
    for (size_t at = 0; at < SIZE; at += is_thorough() || at < RR_HEAP_MAP ? 8 : 8 * 7) {
        scene_t attached = scene;

        memcpy(buffer, image, SIZE);
        scene_excuse(&attached, at, at + 8);
        ruin(buffer + at, 8, (pattern_t)random_below(&seed, PATTERNS), &seed);
        CHECK_EQ(rrmm_heap_attach(&attached.model.heap, buffer, SIZE, 0), 0);
        CHECK_EQ(rrmm_heap_check(attached.model.heap), 0);
        CHECK(rrmm_scrub(attached.model.heap, SIZE_MAX) == 0 || scene_may_lose(&attached));
        scene_judge(&attached);
    }
}

/* Stores that a reset dropped can leave valid links, each returned, that no head leads to. */
static void a_tangled_list_is_laid_out_again(void)
{
    rrmm_heap_t *heap = heap_in(buffer, SIZE, 0);
    void *blocks[4];

    for (size_t i = 0; i < RR_COUNT(blocks); i++)
        blocks[i] = rrmm_heap_alloc(heap, 24);
    CHECK(rrmm_heap_free(heap, blocks[0]) == 0 && rrmm_heap_free(heap, blocks[2]) == 0);
    for (size_t i = 0; i <= 2; i += 2)
        for (uint64_t link = 0; link <= 8; link += 8)
            rr_heap_store(heap, offset_in(heap, blocks[i]) + link, offset_in(heap, blocks[2 - i]));
    CHECK_EQ(rrmm_heap_check(heap), EBADMSG);
    CHECK_EQ(rrmm_heap_attach(&heap, buffer, SIZE, 0), 0);
    CHECK_EQ(rrmm_heap_check(heap), 0);
    take_the_rest(heap);
}

static void a_new_heap_does_not_find_the_blocks_of_an_old_one(void)
{
    const scene_t scene = scene_in(buffer, SIZE, 0, 4);
    rrmm_heap_t *heap = heap_in(buffer, SIZE, 0);
    unsigned char *all = rrmm_heap_alloc(heap, stats_of(heap).capacity - 8);

    for (size_t i = 0; i < MODEL_SLOTS; i++)
        CHECK(scene.model.slots[i].ptr == all ||
              rrmm_heap_usable_size(heap, scene.model.slots[i].ptr) == 0);
    memset(all - 8, 0, 8);
    CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
    CHECK_EQ(rrmm_heap_free(heap, all), 0);
    check_empty(heap);
}

/* The rest stops a child after each instruction. These are shared with it. */
static struct {
    scene_t scene; /* without the block that the call in progress is about */
    size_t at_stake;
} * shared;

static void make_a_call(model_t *model)
{
    slot_t *const slot = &model->slots[random_below(&model->seed, MODEL_SLOTS)];
    const size_t size = 1 + random_below(&model->seed, 300);
    const size_t choice = random_below(&model->seed, 4);
    unsigned char *ptr = slot->ptr;

    slot->ptr = NULL;
    atomic_signal_fence(memory_order_seq_cst); /* the tracer reads the slot */
    if (ptr == NULL)
        ptr = rrmm_heap_alloc_ex(model->heap, size, choice == 0 ? 64 : 0,
                                 choice == 1 ? RRMM_ALLOC_TRANSIENT : 0);
    else
        ptr = rrmm_heap_realloc(model->heap, ptr, choice < 2 ? 0 : size);
    CHECK(ptr != NULL || choice < 2);
    slot->size = 0;
    atomic_signal_fence(memory_order_seq_cst);
    slot->ptr = ptr;
}

static void make_calls(void)
{
    for (int i = 0; i < (is_thorough() ? 2000 : 50); i++)
        make_a_call(&shared->scene.model);
    CHECK_EQ(rrmm_heap_extend(shared->scene.model.heap, SIZE / 2), 0);
}

/* The child would take long to step through a patrol of the control block. */
static void rebuild_a_header(void)
{
    rr_heap_store(shared->scene.model.heap, RR_HEAP_CURSOR, RR_HEAP_FIRST);
    (void)rrmm_scrub(shared->scene.model.heap, SIZE);
}

/* At most the two blocks of one realloc are in use without the model's knowing. No header is left
 * where there is no block. */
static void judge_a_stop(void)
{
    scene_t scene = attach_copy(shared->scene, ROOM);
    rrmm_heap_t *const heap = scene.model.heap;
    uint64_t strays[2];
    size_t count = 0;
    rr_block_t block, inner;

    CHECK_EQ(rrmm_heap_check(heap), 0);
    for (uint64_t at = RR_HEAP_FIRST; rr_heap_describe(heap, at, &block) == 0;
         at += block.size + 8) {
        bool known = block.kind != RR_BLOCK_PLAIN;
        for (size_t i = 0; i < MODEL_SLOTS; i++)
            known = known || offset_in(heap, scene.model.slots[i].ptr) == at;
        CHECK(known || count < shared->at_stake);
        if (!known)
            strays[count++] = at;
        for (uint64_t in = at + 16; in < at + block.size; in += 16)
            CHECK(rr_heap_decode(heap, in - 8) >= SIZE || rr_heap_describe(heap, in, &inner) != 0 ||
                  inner.kind == RR_BLOCK_FREE);
    }
    while (count > 0)
        CHECK_EQ(rrmm_heap_free(heap, elsewhere + strays[--count]), 0);
    scene_judge(&scene);
}

/* Gives the number of states that the buffer went through. */
static unsigned stop_everywhere(void (*job)(void))
{
    unsigned states = 0;
    int status;
    const pid_t child = fork();

    if (child == 0) {
        if (ptrace(PTRACE_TRACEME, 0, NULL, NULL) != 0)
            _exit(EXIT_UNSUPPORTED);
        raise(SIGSTOP);
        job();
        _exit(0);
    }
    while (waitpid(child, &status, 0) == child && WIFSTOPPED(status)) {
        CHECK(WSTOPSIG(status) == SIGTRAP || WSTOPSIG(status) == SIGSTOP);
        if (memcmp(image, buffer, ROOM) != 0) {
            memcpy(image, buffer, ROOM);
            judge_a_stop();
            states++;
        }
        CHECK_EQ(ptrace(PTRACE_SINGLESTEP, child, NULL, NULL), 0);
    }
    if (WIFEXITED(status) && WEXITSTATUS(status) == EXIT_UNSUPPORTED)
        skip_test("no ptrace");
    CHECK_EQ(status, 0);
    return states;
}

static void a_call_may_stop_at_any_instruction(void)
{
    memset(buffer, 0, ROOM);
    shared->scene = scene_in(buffer, SIZE, 0, 5);
    shared->at_stake = 2;
    CHECK_GE(stop_everywhere(make_calls), 500);
}

static void so_may_a_scrub_that_is_rebuilding(void)
{
    memset(buffer, 0, ROOM);
    shared->scene =
        (scene_t){.model = {.heap = heap_in(buffer, SIZE, 0), .seed = 6, .largest = 99}};
    shared->at_stake = 0;
    model_t *const model = &shared->scene.model;
    for (size_t i = 0; i < 8; i++)
        model_keep(model, &model->slots[i], rrmm_heap_alloc(model->heap, 24), 24);
    memset(model->slots[3].ptr + 24, 0, 8);
    unsigned char *const freed = model->slots[1].ptr;
    model_free(model, &model->slots[1]);
    model_free(model, &model->slots[6]);
    memset(freed - 8, 0, 8);
    CHECK_GE(stop_everywhere(rebuild_a_header), 30);
    CHECK_EQ(rrmm_heap_check(model->heap), 0);
}

static void *share(size_t size)
{
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

    CHECK(memory != MAP_FAILED);
    return memory;
}

int main(void)
{
#if defined(__x86_64__) || defined(__i386__)
    const bool steps = !is_emulated();
#else
    const bool steps = false; /* stepping keeps a load-linked loop from ever ending */
#endif
    buffer = share(ROOM);
    shared = share(sizeof *shared);
    elsewhere = fenced_buffer(ROOM);
    RUN(a_buffer_with_no_heap_is_left_untouched);
    RUN(a_sound_heap_keeps_all_but_its_lock_and_handler);
    RUN(any_word_may_be_ruined_too);
    RUN(a_tangled_list_is_laid_out_again);
    RUN(a_new_heap_does_not_find_the_blocks_of_an_old_one);
    RUN_IF(steps, "no single-stepping", a_call_may_stop_at_any_instruction);
    RUN_IF(steps, "no single-stepping", so_may_a_scrub_that_is_rebuilding);
    return 0;
}
