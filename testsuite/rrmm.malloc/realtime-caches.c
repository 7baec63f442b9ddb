/* The thread caches of real-time mode keep that mode's promises. The test includes their source, so
 * that it can damage the words that they share.
 *
 * test-env: RRMM_OPTIONS=realtime=6M
 * test-needs: . "$top_srcdir"/testsuite/rrmm.malloc/lib/script.sh && may_lock_kib 6400
 */
#include "malloc/modes/realtime-transfer.c" /* NOLINT(bugprone-suspicious-include) */
#include "malloc/modes/realtime.h"
#include "malloc/process.h"

#include "lib/misuse.h"
#include "lib/model.h"

#include <limits.h>

#define HEAP_BYTES (6 * MIB)

enum {
    SIZE = 40,
    LISTED = 5,
    WORD_BITS = 64
};

static rrmm_stats_t stats_now(void)
{
    rrmm_stats_t stats;
    CHECK_EQ(rrmm_stats(&stats), 0);
    return stats;
}

static void get_a_cache(void)
{
    for (int i = 0; i < RR_RT_CALLS_BEFORE_CACHE; i++)
        rrmm_free(rrmm_malloc(1));
}

/* Fills every list, in an order that keeps neighbours apart. */
static void *fill_the_cache(void *unused)
{
    void *blocks[2 * RR_RT_FULL];
    get_a_cache();
    for (size_t size = 1; size <= RR_RT_LARGEST_REQUEST; size += RR_HEAP_GRANULE) {
        for (size_t i = 0; i < COUNT(blocks); i++)
            blocks[i] = rrmm_malloc(size);
        for (size_t i = 0; i < COUNT(blocks); i++)
            rrmm_free(blocks[i * 37 % COUNT(blocks)]);
    }
    return unused;
}

static void check_the_heap_is_whole(void)
{
    enum {
        OWN_BYTES = 2496 /* from rrmm_heap_create(3) */
    };
    void *all = rrmm_malloc(HEAP_BYTES - OWN_BYTES - RR_HEAP_WORD);
    CHECK(all != NULL);
    rrmm_free(all);
    CHECK_EQ(rrmm_verify(), 0);
    CHECK_EQ(stats_now().live_bytes, 0);
}

/* No lock, and no page fault */

static sem_t ready, go;

static void *call_while_locked_out(void *unused)
{
    fill_the_cache(NULL);
    CHECK(sem_post(&ready) == 0 && sem_wait(&go) == 0);
    for (size_t size = 1; size < RR_RT_LARGEST_REQUEST / 2; size++) {
        void *block = rrmm_realloc(rrmm_calloc(size, 1), 2 * size);
        CHECK(block != NULL && all_bytes(block, size, 0));
        rrmm_free(block);
    }
    CHECK_EQ(sem_post(&ready), 0);
    return unused;
}

static void the_usual_call_takes_no_lock(void)
{
    CHECK(sem_init(&ready, 0, 0) == 0 && sem_init(&go, 0, 0) == 0);
    const pthread_t thread = start_thread(call_while_locked_out, NULL);
    CHECK_EQ(sem_wait(&ready), 0);
    rr_engine()->locks(rr_malloc_lock);
    CHECK(sem_post(&go) == 0 && sem_wait(&ready) == 0);
    rr_engine()->locks(rr_malloc_unlock);
    join_thread(thread);
}

static long own_page_faults(void)
{
    struct rusage usage;
    CHECK_EQ(getrusage(RUSAGE_THREAD, &usage), 0);
    return usage.ru_minflt + usage.ru_majflt;
}

static void *count_faults_of_a_new_cache(void *faults)
{
    volatile unsigned char stack[16 * KIB];
    for (size_t i = 0; i < sizeof stack; i += KIB)
        stack[i] = 0;
    const long before = own_page_faults();
    get_a_cache();
    *(long *)faults += own_page_faults() - before;
    CHECK(rr_rt_has_cache());
    return NULL;
}

/* In this process, since a child has to copy each page that it writes. */
static void a_new_cache_takes_no_page_fault(void)
{
    long faults = 0;
    in_dead_thread(count_faults_of_a_new_cache, &(long){0}); /* the test's own code */
    for (size_t cache = 0; cache < RR_RT_CACHES; cache++) {
        in_dead_thread(count_faults_of_a_new_cache, &faults);
        CHECK(set_taken(cache, true)); /* so that the next thread gets the next one */
    }
    rr_rt_after_fork();
    CHECK_EQ(faults, 0);
}

/* No memory is stranded */

static void an_exiting_thread_empties_its_cache(void)
{
    for (int i = 0; i < 3; i++) {
        in_dead_thread(fill_the_cache, NULL);
        CHECK_EQ(rr_rt_totals().blocks, 0);
    }
    check_the_heap_is_whole();
}

static void *use_a_cache(void *unused)
{
    get_a_cache();
    CHECK(rr_rt_has_cache());
    return unused;
}

static void threads_that_come_and_go_reuse_caches(void)
{
    for (int i = 0; i < 2 * RR_RT_CACHES; i++)
        in_dead_thread(use_a_cache, NULL);
}

/* The first few fill three quarters of the heap, and the last few get no cache. */
static void sleeping_threads_give_up_their_blocks(size_t threads)
{
    in_idle_thread(fill_the_cache, NULL);
    CHECK_GE(rr_rt_totals().bytes, HEAP_BYTES / 10);
    CHECK_LE(rr_rt_totals().bytes, HEAP_BYTES / 7);
    for (size_t i = 1; i < threads; i++)
        in_idle_thread(fill_the_cache, NULL);
    CHECK_EQ(stats_now().live_bytes, 0);
    check_the_heap_is_whole();
}

static void a_block_grows_over_cached_ones(void)
{
    void *block = rrmm_malloc(HEAP_BYTES / 2);
    in_idle_thread(fill_the_cache, NULL);
    CHECK(rrmm_realloc(block, HEAP_BYTES - 4 * KIB) == block);
}

static void a_child_has_the_blocks_of_all_caches(void)
{
    in_idle_thread(fill_the_cache, NULL);
    fill_the_cache(NULL);
    const pid_t child = fork();
    if (child == 0) {
        check_the_heap_is_whole();
        fill_the_cache(NULL);
        check_the_heap_is_whole();
        _exit(EXIT_SUCCESS);
    }
    CHECK_EQ(child_status(child), 0);
}

static atomic_bool done;

static void *keep_taking_lists_away(void *unused)
{
    while (!atomic_load(&done))
        CHECK(rrmm_malloc(HEAP_BYTES - 1) == NULL);
    return unused;
}

static void lists_are_taken_from_running_threads(void)
{
    const pthread_t thief = start_thread(keep_taking_lists_away, NULL);
    model.threads = 3;
    model.steps = 20000;
    model.size_bits = 14;
    model.large_share = 50;
    model.may_fail = true;
    model_seed(2);
    model_generation();
    model_generation();
    atomic_store(&done, true);
    join_thread(thief);
    model_empty();
    CHECK(stats_now().cache_hits != 0);
    CHECK_EQ(stats_now().corrected + stats_now().uncorrectable, 0);
    check_the_heap_is_whole();
}

static void a_list_that_was_taken_is_not_changed(void)
{
    in_dead_thread(use_a_cache, NULL); /* so that the process has had threads */
    get_a_cache();
    _Atomic uint64_t *head = &rr_rt_thread_cache()->heads[0];
    const uint64_t seen = RR_LOAD(*head);
    CHECK_EQ(rrmm_verify(), 0);
    CHECK(!rr_rt_cas_head(head, seen, seen));
    CHECK_EQ(rr_rt_decode(RR_LOAD(*head)), RR_RT_CLOSED);
}

static void the_figures_count_cached_blocks_as_free(void)
{
    enum {
        BLOCKS = 300
    };
    void *blocks[BLOCKS];
    get_a_cache();
    const rrmm_stats_t before = stats_now();
    for (size_t i = 0; i < BLOCKS; i++)
        blocks[i] = i % 3 == 0 ? rrmm_calloc(SIZE, 1) : rrmm_malloc(SIZE);
    for (size_t i = 0; i < BLOCKS - LISTED; i++)
        rrmm_free(blocks[i]);
    const rrmm_stats_t after = stats_now();
    CHECK_EQ(after.calloc_calls - before.calloc_calls, BLOCKS / 3);
    CHECK_EQ(after.malloc_calls - before.malloc_calls, BLOCKS - BLOCKS / 3);
    CHECK_EQ(after.free_calls - before.free_calls, BLOCKS - LISTED);
    CHECK_EQ(after.large_blocks, LISTED);
    CHECK_EQ(after.live_bytes, LISTED * SIZE);
    CHECK_LE(after.cache_misses - before.cache_misses, BLOCKS / RR_RT_REFILL + 1);
}

/* Flips */

static uint64_t *listed[LISTED]; /* the first blocks of the list for SIZE, in order */

static void make_a_list(void)
{
    get_a_cache();
    for (size_t i = 0; i < LISTED; i++)
        listed[i] = rrmm_malloc(SIZE);
    for (size_t i = LISTED; i-- != 0;)
        rrmm_free(listed[i]);
}

static void flip_bits(void *word, uint64_t bits)
{
    *(volatile uint64_t *)word ^= bits;
}

/* Each of these meets a damaged word in its own way. */

static void allocate_through_the_list(void)
{
    unsigned char *blocks[2 * RR_RT_FULL];
    for (size_t i = 0; i < COUNT(blocks); i++) {
        CHECK((blocks[i] = rrmm_malloc(SIZE)) != NULL);
        memset(blocks[i], (int)i, SIZE);
    }
    for (size_t i = 0; i < COUNT(blocks); i++) {
        CHECK(all_bytes(blocks[i], SIZE, (int)i));
        rrmm_free(blocks[i]);
    }
}

static void *spare[2 * RR_RT_FULL];

static void free_into_the_list(void)
{
    for (size_t i = 0; i < COUNT(spare); i++) {
        rrmm_free(spare[i]);
        spare[i] = NULL;
    }
}

static void leave_it_to_a_drain(void)
{
}

static void (*const meetings[])(void) = {allocate_through_the_list, free_into_the_list,
                                         leave_it_to_a_drain};

static void *word_to_damage(size_t which)
{
    void *const words[] = {&rr_rt_thread_cache()->heads[rr_rt_index_for(SIZE)],
                           &rr_rt_thread_cache()->heads[RR_RT_LISTS - 1], /* a closed one */
                           &listed[0][-1],
                           &listed[0][0],
                           &listed[0][1],
                           &listed[2][-1],
                           &listed[2][0],
                           &listed[2][1],
                           &state.used,
                           &state.undrained,
                           &state.orphan,
                           &state.taken[0],
                           &state.taken[1]};
    return which < COUNT(words) ? words[which] : NULL;
}

static void every_single_flip_is_repaired(size_t meeting)
{
    const unsigned stride = is_emulated() ? 9 : 1; /* an emulator is too slow for every bit */
    uint64_t flips = 0;
    make_a_list();
    for (size_t which = 0; word_to_damage(which) != NULL; which++) {
        for (unsigned bit = 0; bit < WORD_BITS; bit += stride) {
            for (size_t i = 0; i < COUNT(spare); i++)
                spare[i] = rrmm_malloc(SIZE);
            make_a_list();
            flip_bits(word_to_damage(which), UINT64_C(1) << bit);
            meetings[meeting]();
            CHECK_EQ(rrmm_verify(), 0);
            free_into_the_list();
            check_the_heap_is_whole();
            CHECK_EQ(stats_now().corrected, ++flips);
            CHECK_EQ(stats_now().uncorrectable, 0);
        }
    }
}

static void a_flip_in_the_size_of_a_batch_does_no_harm(void)
{
    const size_t index = rr_rt_index_for(SIZE);
    uint8_t *const sizes[] = {&rr_rt_config.refill[index], &rr_rt_config.join[index],
                              &rr_rt_config.full[index]};
    for (size_t which = 0; which < COUNT(sizes); which++) {
        for (unsigned bit = 0; bit < CHAR_BIT; bit++) {
            make_a_list();
            *sizes[which] ^= (uint8_t)(1U << bit);
            allocate_through_the_list();
            check_the_heap_is_whole();
            *sizes[which] ^= (uint8_t)(1U << bit);
        }
    }
    CHECK_EQ(stats_now().corrected + stats_now().uncorrectable, 0);
}

static void a_flip_gives_no_two_threads_one_cache(void)
{
    get_a_cache();
    for (unsigned bit = 0; bit < WORD_BITS; bit++) {
        flip_bits(&state.taken[0], UINT64_C(1) << bit);
        in_dead_thread(use_a_cache, NULL);
        CHECK_EQ(rr_rt_decode(RR_LOAD(state.taken[0])), 1);
        CHECK_EQ(stats_now().corrected, bit + 1);
    }
}

static void a_ruined_link_is_restored_from_its_copy(size_t word)
{
    make_a_list();
    listed[1][word] = 0;
    allocate_through_the_list();
    check_the_heap_is_whole();
    CHECK_EQ(stats_now().corrected, 1);
}

static void a_lost_link_costs_only_the_rest_of_its_list(void)
{
    make_a_list();
    memset(listed[1], 0, SIZE);
    CHECK_EQ(rrmm_verify(), EBADMSG);
    CHECK_EQ(stats_now().uncorrectable, 1);
    allocate_through_the_list();
    CHECK_EQ(rrmm_verify(), 0);
    CHECK_LE(stats_now().live_bytes, (RR_RT_FULL + RR_RT_JOIN) * SIZE);
}

static void a_scrub_repairs_the_head_of_an_idle_thread(void)
{
    get_a_cache();
    in_idle_thread(fill_the_cache, NULL);
    const uint64_t sound = RR_LOAD(rr_rt_config.caches[1].heads[7]);
    flip_bits(&rr_rt_config.caches[1].heads[7], 4);
    static _Atomic uint32_t requests = 1;
    rr_realtime_scrub_on_request(&requests);
    while (stats_now().corrected == 0)
        rrmm_free(rrmm_malloc(2 * RR_RT_LARGEST_BLOCK));
    CHECK_EQ(RR_LOAD(rr_rt_config.caches[1].heads[7]), sound);
    CHECK_EQ(stats_now().corrected, 1);
}

/* Double frees. Each misuse is of a block that is in a cache. */

static void free_again(char *block, size_t size)
{
    (void)size;
    rrmm_free(block);
}

static void resize_again(char *block, size_t size)
{
    rrmm_free(rrmm_realloc(block, size));
}

static void ask_its_size(char *block, size_t size)
{
    CHECK_EQ(rrmm_usable_size(block), size);
}

static void *free_with_a_cache(void *block)
{
    get_a_cache();
    rrmm_free(block);
    return NULL;
}

static void free_in_another_thread(char *block, size_t size)
{
    (void)size;
    in_dead_thread(free_with_a_cache, block);
}

static void check_caught(void (*misuse)(char *, size_t), uint64_t *block)
{
    check_stopped(misuse, (char *)block, SIZE, "double free", 0);
}

static void a_double_free_is_caught(void)
{
    make_a_list();
    for (size_t i = 0; i < LISTED; i += 2) {
        check_caught(free_again, listed[i]);
        check_caught(resize_again, listed[i]);
        check_caught(free_in_another_thread, listed[i]);
        check_stopped(ask_its_size, (char *)listed[i], SIZE, "invalid pointer", 0);
    }
}

static void a_double_free_is_caught_after_damage(void)
{
    make_a_list();
    for (int word = -1; word < 3; word++) {
        flip_bits(&listed[2][word], 8);
        check_caught(free_again, listed[2]);
        flip_bits(&listed[2][word], 8);
    }
    listed[2][0] = listed[2][1] = 0;
    check_caught(free_again, listed[2]);
    memset(listed[0], 0, SIZE);
    check_caught(free_again, listed[0]);
}

/* The one double free that goes unseen. */
static void a_wiped_block_that_is_freed_again_is_handed_out_once(void)
{
    make_a_list();
    memset(listed[2], 0, SIZE);
    rrmm_free(listed[2]);
    allocate_through_the_list();
    CHECK_EQ(stats_now().uncorrectable, 1);
}

static void a_pointer_into_a_block_is_refused(void)
{
    get_a_cache();
    char *block = rrmm_calloc(4, SIZE);
    check_stopped(free_again, block + RR_HEAP_GRANULE, 0, "invalid pointer", 0);
    check_stopped(free_again, block + 1, 0, "invalid pointer", 0);
}

/* Other settings. They are read at start-up, so each of these runs in a new program. */

static void harden_turns_the_caches_off(void)
{
    make_a_list();
    CHECK_EQ(stats_now().cache_hits, 0);
    memset(listed[2], 0, SIZE);
    check_caught(free_again, listed[2]);
}

/* A cache would keep a block in the middle of the heap, and hand it out as `lasting`. */
static void without_caches_a_freed_block_pins_no_place(void)
{
    void *large = rrmm_malloc(HEAP_BYTES / 2);
    make_a_list();
    rrmm_free(large);
    void *lasting = rrmm_malloc(SIZE);
    CHECK(lasting != NULL && rrmm_malloc(HEAP_BYTES / 3 * 2) != NULL);
}

static void protection_rebuilds_a_cached_header(void)
{
    make_a_list();
    listed[2][-1] = UINT64_MAX;
    check_the_heap_is_whole();
    CHECK_EQ(stats_now().corrected, 1);
}

static const struct {
    const char *options;
    void (*run)(void);
} restarts[] = {{"realtime=6M,harden=1", harden_turns_the_caches_off},
                {"harden=1,realtime=6M", without_caches_a_freed_block_pins_no_place},
                {"realtime=6M,protect=code", protection_rebuilds_a_cached_header}};

static const char *program;

static void with_another_setting(size_t which)
{
    if (is_emulated())
        skip_test("cannot start another program");
    CHECK(setenv("RRMM_OPTIONS", restarts[which].options, 1) == 0);
    CHECK(execl(program, program, restarts[which].options, (char *)NULL) == 0);
}

int main(int argc, char **argv)
{
    for (size_t i = 0; argc > 1 && i < COUNT(restarts); i++) {
        if (strcmp(argv[1], restarts[i].options) == 0) {
            restarts[i].run();
            return EXIT_SUCCESS;
        }
    }
    program = argv[0];
    RUN_IF(!is_emulated(), "the faults are qemu's", a_new_cache_takes_no_page_fault);
    CASE(the_usual_call_takes_no_lock);
    CASE(an_exiting_thread_empties_its_cache);
    CASE(threads_that_come_and_go_reuse_caches);
    CASE_WITH(sleeping_threads_give_up_their_blocks, 1);
    CASE_WITH(sleeping_threads_give_up_their_blocks, RR_RT_CACHES + 4);
    CASE(a_block_grows_over_cached_ones);
    CASE(a_child_has_the_blocks_of_all_caches);
    CASE(lists_are_taken_from_running_threads);
    CASE(a_list_that_was_taken_is_not_changed);
    CASE(the_figures_count_cached_blocks_as_free);
    for (size_t meeting = 0; meeting < COUNT(meetings); meeting++)
        CASE_WITH(every_single_flip_is_repaired, meeting);
    CASE(a_flip_in_the_size_of_a_batch_does_no_harm);
    CASE(a_flip_gives_no_two_threads_one_cache);
    CASE_WITH(a_ruined_link_is_restored_from_its_copy, 0);
    CASE_WITH(a_ruined_link_is_restored_from_its_copy, 1);
    CASE(a_lost_link_costs_only_the_rest_of_its_list);
    CASE(a_scrub_repairs_the_head_of_an_idle_thread);
    CASE(a_double_free_is_caught);
    CASE(a_double_free_is_caught_after_damage);
    CASE(a_wiped_block_that_is_freed_again_is_handed_out_once);
    CASE(a_pointer_into_a_block_is_refused);
    for (size_t i = 0; i < COUNT(restarts); i++)
        CASE_WITH(with_another_setting, i);
    return cases_status();
}
