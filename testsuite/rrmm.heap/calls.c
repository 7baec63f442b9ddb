/* What <rrmm/heap.h> promises of a heap that suffers no fault.
 * test-link: shared */
#include "../../bench/heap/yardstick.h"
#include "model.h"

#include <rrmm/safe.h>

#define CHECK_REFUSED(call, error) (errno = 0, CHECK((call) == NULL), CHECK(errno == (error)))

enum {
    SIZE = 64 * 1024,
    CONTROL = 2496 /* what the manual says that a heap keeps for itself */
};

static unsigned char *buffer;

static void bad_arguments_are_refused(void)
{
    rrmm_heap_t *heap = NULL;
    rrmm_heap_stats_t stats;

    CHECK_EQ(rrmm_heap_init(NULL, buffer, SIZE, 0), EINVAL);
    CHECK_EQ(rrmm_heap_init(&heap, NULL, SIZE, 0), EINVAL);
    CHECK_EQ(rrmm_heap_init(&heap, buffer, SIZE, 4), EINVAL);
    CHECK_EQ(rrmm_heap_init(&heap, buffer, SIZE_MAX, 0), EINVAL);
    CHECK_EQ(rrmm_heap_create(&heap, RRMM_HEAP_MIN_SIZE - 1, 0), EINVAL);
    CHECK_EQ(rrmm_heap_create(&heap, SIZE, 4), EINVAL);
    CHECK_EQ(rrmm_heap_create(&heap, SIZE_MAX, 0), SIZE_MAX > UINT32_MAX ? EINVAL : ENOMEM);
    CHECK(heap == NULL);
    CHECK_REFUSED(rrmm_heap_alloc(NULL, 1), EINVAL);
    CHECK_REFUSED(rrmm_heap_alloc_ex(NULL, 1, 0, 0), EINVAL);
    CHECK_REFUSED(rrmm_heap_realloc(NULL, buffer, 1), EINVAL);
    CHECK_EQ(rrmm_heap_free(NULL, buffer), EINVAL);
    CHECK_EQ(rrmm_heap_extend(NULL, 1), EINVAL);
    CHECK_EQ(rrmm_heap_check(NULL), EINVAL);
    CHECK_EQ(rrmm_heap_stats(NULL, &stats), EINVAL);
    CHECK_EQ(rrmm_heap_set_fault_handler(NULL, NULL, NULL), EINVAL);
    CHECK_EQ(rrmm_heap_usable_size(NULL, buffer), 0);
    rrmm_heap_destroy(NULL);

    heap = heap_in(buffer, SIZE, 0);
    CHECK_EQ(rrmm_heap_stats(heap, NULL), EINVAL);
    CHECK_EQ(rrmm_heap_extend(heap, SIZE_MAX), EINVAL);
    CHECK_REFUSED(rrmm_heap_alloc_ex(heap, 1, 48, 0), EINVAL);
    CHECK_REFUSED(rrmm_heap_alloc_ex(heap, 1, 0, 4), EINVAL);
    CHECK_EQ(stats_of(heap).failed_allocs, 0);
    void *block = rrmm_heap_alloc(heap, 1);
    for (size_t less = 0; less < 64; less++) {
        CHECK_REFUSED(rrmm_heap_alloc(heap, SIZE_MAX - less), ENOMEM);
        CHECK_REFUSED(rrmm_heap_realloc(heap, block, SIZE_MAX - less), ENOMEM);
    }
    CHECK_REFUSED(rrmm_heap_alloc_ex(heap, 1, SIZE_MAX / 2 + 1, RRMM_ALLOC_TRANSIENT), ENOMEM);
    CHECK_EQ(stats_of(heap).failed_allocs, 129);
    CHECK_REFUSED(rrmm_heap_realloc(heap, block, 0), 0);
    check_empty(heap);
}

static void check_buffer(unsigned char *start, size_t size)
{
    rrmm_heap_t *heap = NULL;
    const int error = rrmm_heap_init(&heap, start, size, 0);

    CHECK_EQ(error, size < RRMM_HEAP_MIN_SIZE ? EINVAL : 0);
    if (error != 0)
        return;
    const size_t capacity = stats_of(heap).capacity;
    unsigned char *all = rrmm_heap_alloc(heap, capacity - 8);
    CHECK(capacity <= size - CONTROL && capacity > size - CONTROL - 32);
    CHECK((uintptr_t)all % 16 == 0 && all > start && all + capacity <= start + size);
    all[0] = all[capacity - 9] = 1;
    CHECK_EQ(rrmm_heap_free(heap, all), 0);
    check_empty(heap);
    rrmm_heap_destroy(heap);
}

static void buffers_of_any_size_and_alignment(void)
{
    unsigned char *end = fenced_buffer(64 * MIB) + 64 * MIB;

    for (size_t power = 64; power <= 32 * MIB; power *= 2)
        for (size_t size = power - 33; size <= power + 33; size++) {
            check_buffer(end - size, size);
            check_buffer(end - size - size % 7, size);
        }
}

/* Addresses for a heap of the greatest size, of which only a few pages are ever touched. */
static unsigned char *vast_buffer(void)
{
    if (SIZE_MAX <= UINT32_MAX || is_emulated())
        return NULL;
    void *start = mmap(NULL, (size_t)RRMM_HEAP_MAX_SIZE, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    return start == MAP_FAILED ? NULL : start;
}

static unsigned char *vast;

static void heaps_reach_a_tebibyte(void)
{
    const size_t most = (size_t)RRMM_HEAP_MAX_SIZE;
    rrmm_heap_t *heap;

    for (size_t power = 64 * MIB; power < most; power *= 2)
        for (size_t size = power - 16; size <= power + 16; size += 16)
            check_buffer(vast, size);
    check_buffer(vast, most);
    CHECK_EQ(rrmm_heap_init(&heap, vast, most + 1, 0), EINVAL);

    heap = heap_in(vast, 8 * KIB, 0);
    CHECK_EQ(rrmm_heap_extend(heap, most - 8 * KIB), 0);
    CHECK_EQ(rrmm_heap_extend(heap, 1), EINVAL);
    unsigned char *low = rrmm_heap_alloc(heap, most / 3);
    unsigned char *high = rrmm_heap_alloc_ex(heap, most / 3, most / 64 + 1, RRMM_ALLOC_TRANSIENT);
    CHECK(low != NULL && high > low + most / 2 && (uintptr_t)high % (most / 64 + 1) == 0);
    CHECK(rrmm_heap_realloc(heap, low, most / 2) == low);
    CHECK_EQ(rrmm_heap_free(heap, low) | rrmm_heap_free(heap, high), 0);
    check_empty(heap);
}

static void a_block_costs_what_the_manual_says(void)
{
    rrmm_heap_t *heap = heap_in(buffer, SIZE, 0);

    for (size_t size = 0; size < 1000; size++) {
        const size_t cost = size <= 24 ? 32 : (size + 8 + 15) / 16 * 16;
        void *block = rrmm_heap_alloc(heap, size);
        CHECK_EQ(stats_of(heap).used, cost);
        CHECK_EQ(rrmm_heap_usable_size(heap, block), cost - 8);
        CHECK_EQ(rrmm_heap_free(heap, block), 0);
        CHECK_EQ(stats_of(heap).peak_used, cost);
    }
}

static void check_refill(size_t size, size_t alignment, unsigned flags)
{
    rrmm_heap_t *heap = heap_in(buffer, 16 * KIB, 0);
    void *first = rrmm_heap_alloc_ex(heap, size, alignment, flags);

    for (size_t filler = 8 * KIB; filler > 0;)
        if (rrmm_heap_alloc(heap, filler) == NULL)
            filler /= 2;
    CHECK_EQ(rrmm_heap_free(heap, first), 0);
    CHECK(rrmm_heap_alloc_ex(heap, size, alignment, flags) == first);
}

static void the_largest_request_is_exact(void)
{
    model_t model = {.seed = 1, .largest = 3000};

    CHECK_EQ(rrmm_heap_create(&model.heap, 32 * KIB, 0), 0);
    for (int i = 0; i < 3000; i++) {
        const size_t largest = (size_t)stats_of(model.heap).largest_alloc;
        CHECK(rrmm_heap_alloc(model.heap, largest + (largest != 0)) == NULL && errno == ENOMEM);
        void *block = rrmm_heap_alloc(model.heap, largest);
        CHECK_EQ(block != NULL, largest != 0);
        CHECK_EQ(rrmm_heap_free(model.heap, block), 0);
        model_run(&model, 3);
    }
    rrmm_heap_destroy(model.heap);
}

static void a_freed_block_serves_its_size_again(void)
{
    for (size_t size = 0; size <= 16 * KIB - CONTROL - 8; size++) {
        check_refill(size, 0, 0);
        check_refill(size, (size_t)8 << size % 8, size / 8 % 2 != 0 ? RRMM_ALLOC_TRANSIENT : 0);
    }
}

static void random_calls_keep_every_invariant(void)
{
    model_t model = {.heap = heap_in(buffer, 16 * KIB, 0), .seed = 1, .largest = 2000};

    for (int i = 0; i < 20000; i++) {
        model_run(&model, 1);
        CHECK_EQ(rrmm_heap_check(model.heap), 0);
    }
    CHECK(stats_of(model.heap).failed_allocs > 0);
    model_free_all(&model);
    check_empty(model.heap);
}

static void realloc_stays_in_place_where_it_can(void)
{
    rrmm_heap_t *heap = heap_in(buffer, SIZE, 0);
    unsigned char *block = memset(rrmm_heap_realloc(heap, NULL, 100), 7, 100);
    void *next = rrmm_heap_alloc(heap, 1000);
    void *wall = rrmm_heap_alloc(heap, 1);

    CHECK_EQ(rrmm_heap_free(heap, next), 0);
    CHECK(rrmm_heap_realloc(heap, block, 500) == block);
    CHECK(rrmm_heap_realloc(heap, block, 1112) == block);
    CHECK(rrmm_heap_realloc(heap, block, 100) == block);
    CHECK_EQ(stats_of(heap).used, 112 + 32);
    CHECK_EQ(stats_of(heap).peak_used, 1120 + 32);
    CHECK_REFUSED(rrmm_heap_realloc(heap, block, SIZE - CONTROL - 64), ENOMEM);
    unsigned char *moved = rrmm_heap_realloc(heap, block, 1113);
    CHECK(moved > (unsigned char *)wall && is_filled(moved, 100, 7));
    CHECK_EQ(rrmm_heap_free(heap, moved) | rrmm_heap_free(heap, wall), 0);
    check_empty(heap);
}

static void realloc_ex_keeps_or_gains_an_alignment(void)
{
    rrmm_heap_t *heap = heap_in(buffer, SIZE, 0);

    for (size_t alignment = 1; alignment <= 4 * KIB; alignment *= 2) {
        unsigned char *block =
            memset(rrmm_heap_realloc_ex(heap, NULL, 5000, alignment, 0), 7, 5000);
        void *wall = rrmm_heap_alloc(heap, 5000);
        unsigned char *moved = rrmm_heap_realloc_ex(heap, block, 6000, alignment, 0);

        CHECK(moved > block && (uintptr_t)moved % alignment == 0 && is_filled(moved, 5000, 7));
        CHECK(rrmm_heap_realloc_ex(heap, moved, 7000, alignment, 0) == moved);
        CHECK(rrmm_heap_realloc_ex(heap, moved, 100, alignment, 0) == moved);
        CHECK_REFUSED(rrmm_heap_realloc_ex(heap, moved, SIZE, alignment, 0), ENOMEM);
        CHECK_EQ(rrmm_heap_free(heap, moved) | rrmm_heap_free(heap, wall), 0);
    }

    unsigned char *odd = memset(rrmm_heap_alloc(heap, 5000), 9, 5000);
    CHECK((uintptr_t)odd % (4 * KIB) != 0);
    CHECK_REFUSED(rrmm_heap_realloc_ex(heap, odd, 10, 48, 0), EINVAL);
    CHECK_REFUSED(rrmm_heap_realloc_ex(heap, odd, 10, 0, RRMM_ALLOC_ZERO), EINVAL);
    CHECK_REFUSED(rrmm_heap_realloc_ex(heap, odd + 16, 10, 4 * KIB, 0), EINVAL);
    unsigned char *high = rrmm_heap_realloc_ex(heap, odd, 10, 4 * KIB, RRMM_ALLOC_TRANSIENT);
    CHECK(high > buffer + SIZE / 2 && (uintptr_t)high % (4 * KIB) == 0 && is_filled(high, 10, 9));
    CHECK(rrmm_heap_realloc_ex(heap, high, 0, 4 * KIB, 0) == NULL);
    check_empty(heap);
}

static bool is_live(const model_t *model, const void *ptr)
{
    for (size_t i = 0; i < MODEL_SLOTS; i++)
        if (model->slots[i].ptr == ptr)
            return true;
    return false;
}

static void a_bad_pointer_changes_nothing(void)
{
    static unsigned char image[16 * KIB];
    model_t model = {.heap = heap_in(buffer + 64, sizeof image, 0), .seed = 2, .largest = 500};

    model_run(&model, 2000);
    memcpy(image, buffer + 64, sizeof image);
    for (unsigned char *ptr = buffer; ptr < buffer + sizeof image + 128; ptr++) {
        if (is_live(&model, ptr))
            continue;
        const int error = rrmm_heap_free(model.heap, ptr);
        CHECK(error == EINVAL || error == ESTALE);
        CHECK_REFUSED(rrmm_heap_realloc(model.heap, ptr, 1), error);
        CHECK_EQ(rrmm_heap_usable_size(model.heap, ptr), 0);
    }
    CHECK_EQ(rrmm_heap_free(model.heap, &model), EINVAL);
    CHECK(memcmp(image, buffer + 64, sizeof image) == 0);
}

static void a_second_free_is_stale_however_it_merged(void)
{
    for (unsigned first = 0; first < 3; first++)
        for (unsigned step = 1; step < 3; step++) {
            rrmm_heap_t *heap = heap_in(buffer, SIZE, 0);
            void *blocks[3];
            for (unsigned i = 0; i < 3; i++)
                blocks[i] = rrmm_heap_alloc(heap, 40);
            for (unsigned i = 0; i < 3; i++) {
                CHECK_EQ(rrmm_heap_free(heap, blocks[(first + i * step) % 3]), 0);
                for (unsigned again = 0; again <= i; again++)
                    CHECK_EQ(rrmm_heap_free(heap, blocks[(first + again * step) % 3]), ESTALE);
            }
            check_empty(heap);
        }
}

static void blocks_of_other_heaps_are_refused(void)
{
    rrmm_heap_t *heap = heap_in(buffer, SIZE, 0);
    CHECK(rrmm_heap_alloc(heap, 100) != NULL);
    void *old = rrmm_heap_alloc(heap, 100);

    rrmm_heap_destroy(heap);
    CHECK_REFUSED(rrmm_heap_alloc(heap, 1), EBADMSG);
    heap = heap_in(buffer, SIZE, 0);
    CHECK_EQ(rrmm_heap_free(heap, old), ESTALE);

    rrmm_heap_t *inner = heap_in(rrmm_heap_alloc(heap, 8 * KIB), 8 * KIB, 0);
    CHECK_EQ(rrmm_heap_free(heap, rrmm_heap_alloc(inner, 100)), EINVAL);
    CHECK_EQ(rrmm_heap_check(heap) | rrmm_heap_check(inner), 0);
}

/* At a power of two, the inner heap's words are one flip from being valid in the outer. */
static void blocks_of_a_heap_nested_at_a_power_of_two_are_refused(void)
{
    for (size_t size = 24; size < 1000; size += 16) {
        rrmm_heap_t *outer = heap_in(buffer, SIZE, 0);
        CHECK(rrmm_heap_alloc(outer, 32 * KIB) != NULL);
        rrmm_heap_t *inner = heap_in(buffer + (4 * KIB << size / 16 % 3), 8 * KIB, 0);
        void *block = rrmm_heap_alloc(inner, size);

        CHECK_EQ(rrmm_heap_usable_size(outer, block), 0);
        CHECK_EQ(rrmm_heap_free(outer, block), EINVAL);
        CHECK_EQ(rrmm_heap_check(outer) | rrmm_heap_check(inner), 0);
        CHECK_EQ(stats_of(outer).corrected + stats_of(inner).corrected, 0);
    }
}

static void a_handle_does_not_outlive_its_heap(void)
{
    rrmm_heap_t *heap = heap_in(buffer, SIZE, 0);
    rrmm_safe_t object;
    char byte = 0;

    for (int i = 0; i < 2; i++)
        CHECK_EQ(rrmm_safe_alloc(heap, 100, &object), 0);
    rrmm_heap_destroy(heap);
    CHECK_EQ(rrmm_safe_write(heap_in(buffer, SIZE, 0), object, 0, &byte, 1), ESTALE);
}

static void a_copy_works_at_another_address(void)
{
    model_t model = {.heap = heap_in(buffer, 16 * KIB, 0), .seed = 3, .largest = 500};

    model_run(&model, 500);
    model.heap = memcpy(buffer + 32 * KIB + 16, buffer, 16 * KIB);
    memset(buffer, 0, 16 * KIB);
    for (size_t i = 0; i < MODEL_SLOTS; i++)
        if (model.slots[i].ptr != NULL)
            model.slots[i].ptr += 32 * KIB + 16;
    model_run(&model, 500);
    model_free_all(&model);
    check_empty(model.heap);
}

static void extending_joins_the_new_bytes(void)
{
    model_t model = {.heap = heap_in(buffer, 8 * KIB, 0), .seed = 4, .largest = 2000};

    for (size_t size = 8 * KIB, more = 0; size + more < SIZE; size += more++) {
        buffer[size + more] = 0x5A;
        CHECK_EQ(rrmm_heap_extend(model.heap, more), 0);
        model_run(&model, 20);
        CHECK_EQ(rrmm_heap_check(model.heap), 0);
        CHECK(stats_of(model.heap).capacity + CONTROL + 32 > size + more);
        CHECK_EQ(buffer[size + more], 0x5A);
    }
    model_free_all(&model);
    check_empty(model.heap);
}

static void a_created_heap_extends_only_over_vacant_addresses(void)
{
    rrmm_heap_t *heap;
    const size_t page = (size_t)sysconf(_SC_PAGESIZE);

    CHECK_EQ(rrmm_heap_create(&heap, MIB - 100, 0), 0);
    CHECK_EQ(rrmm_heap_extend(heap, 100), 0);
    /* If the hint is not taken, something else is there. */
    void *beyond = mmap((char *)heap + MIB, page, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK_EQ(rrmm_heap_extend(heap, 1), ENOMEM);
    CHECK_EQ(stats_of(heap).capacity, MIB - CONTROL);
    check_empty(heap);
    rrmm_heap_destroy(heap);
    /* Unmapped; an emulator keeps the addresses for itself. */
    CHECK(is_emulated() || msync(heap, page, MS_ASYNC) != 0);
    CHECK_EQ(munmap(beyond, page), 0);
}

static void the_two_ends_pack_tightly(void)
{
    rrmm_heap_t *heap = heap_in(buffer, SIZE, 0);

    CHECK(rrmm_heap_alloc(heap, 24) == buffer + CONTROL);
    CHECK(rrmm_heap_alloc_ex(heap, 24, 0, RRMM_ALLOC_TRANSIENT) == buffer + SIZE - 32);
    CHECK(rrmm_heap_alloc(heap, 24) == buffer + CONTROL + 32);
    CHECK(rrmm_heap_alloc_ex(heap, 24, 0, RRMM_ALLOC_TRANSIENT) == buffer + SIZE - 64);
    CHECK_GE(yardstick_rounds(RRMM_ALLOC_TRANSIENT), YARDSTICK_BAR);
}

/* The worst for the manual's formula: each live block is tiny, and pins a hole that is just too
 * small for the largest request. The formula must be enough, and two thirds of it too little. */
static bool survives_pinning(size_t largest, size_t thirds)
{
    enum {
        BLOCKS = 16
    };
    const size_t peak = BLOCKS + largest;
    const size_t formula = peak + 48 * BLOCKS + (BLOCKS + 1) * (largest + 32) * 9 / 8;
    rrmm_heap_t *heap = heap_in(buffer, CONTROL + 32 + formula * thirds / 3, 0);

    /* A transient block takes the top of the free space, and shrinking it leaves the hole above. */
    for (size_t live = 0; live < BLOCKS; live++) {
        void *pin = rrmm_heap_alloc_ex(heap, largest, 0, RRMM_ALLOC_TRANSIENT);
        if (pin == NULL)
            return false;
        CHECK(rrmm_heap_realloc(heap, pin, 1) == pin);
    }
    return true;
}

static void the_formula_gives_a_heap_that_cannot_fail(void)
{
    for (size_t largest = 1000; largest < 3000; largest += 97) {
        CHECK(survives_pinning(largest, 3));
        CHECK(!survives_pinning(largest, 2));
    }
}

int main(void)
{
    buffer = fenced_buffer(SIZE);
    RUN(bad_arguments_are_refused);
    RUN(buffers_of_any_size_and_alignment);
    vast = vast_buffer();
    RUN_IF(vast != NULL, "no tebibyte of addresses", heaps_reach_a_tebibyte);
    RUN(a_block_costs_what_the_manual_says);
    RUN(the_largest_request_is_exact);
    RUN(a_freed_block_serves_its_size_again);
    RUN(random_calls_keep_every_invariant);
    RUN(realloc_stays_in_place_where_it_can);
    RUN(realloc_ex_keeps_or_gains_an_alignment);
    RUN(a_bad_pointer_changes_nothing);
    RUN(a_second_free_is_stale_however_it_merged);
    RUN(blocks_of_other_heaps_are_refused);
    RUN(blocks_of_a_heap_nested_at_a_power_of_two_are_refused);
    RUN(a_handle_does_not_outlive_its_heap);
    RUN(a_copy_works_at_another_address);
    RUN(extending_joins_the_new_bytes);
    RUN(a_created_heap_extends_only_over_vacant_addresses);
    RUN(the_two_ends_pack_tightly);
    RUN(the_formula_gives_a_heap_that_cannot_fail);
    return 0;
}
