/* Random calls on a tree of pools of every kind. Each allocation is filled with a byte of its own,
 * and must still hold it when its pool ends, which a cleanup checks. */
#include "pools.h"

#ifndef STEPS
#define STEPS 20000
#endif

enum {
    POOLS = 24
};

typedef struct {
    void *memory;
    size_t size;
    int byte;
} piece_t;

static rrmm_pool_t *pools[POOLS];
static uint64_t seed = 6;
static size_t registered, checked, refused;

static size_t below(size_t limit)
{
    return random_below(&seed, limit);
}

static int check_piece(void *data)
{
    piece_t *piece = data;
    CHECK(holds(piece->memory, piece->size, piece->byte));
    free(piece);
    checked++;
    return 0;
}

/* Only a pool with a limit may refuse. */
static bool succeeded(bool success, rrmm_pool_t *pool)
{
    CHECK(success || (stats_of(pool).flags & RRMM_POOL_FIXED) != 0);
    refused += !success;
    return success;
}

static void allocate(rrmm_pool_t *pool)
{
    const size_t size = below((size_t)1 << below(below(8) == 0 ? 20 : 11));
    const size_t alignment = below(8) == 0 ? (size_t)1 << below(14) : RRMM_POOL_ALIGNMENT;
    void *memory = alignment == RRMM_POOL_ALIGNMENT ? rrmm_palloc(pool, size)
                                                    : rrmm_palloc_aligned(pool, size, alignment);
    if (!succeeded(memory != NULL, pool))
        return;
    CHECK_EQ((uintptr_t)memory % alignment, 0);
    piece_t *piece = malloc(sizeof *piece);
    CHECK(piece != NULL);
    *piece = (piece_t){memory, size, (int)below(256)};
    memset(memory, piece->byte, size);
    if (succeeded(rrmm_pool_cleanup_register(pool, piece, check_piece) == 0, pool))
        registered++;
    else
        free(piece);
}

static void create(rrmm_pool_t **pool, rrmm_pool_t *parent)
{
    static const unsigned placements[] = {
        0, 0, 0, RRMM_POOL_ON_CPU, RRMM_POOL_INTERLEAVE, RRMM_POOL_PER_CPU};
    rrmm_pool_attr_t attr = {.flags = placements[below(COUNT(placements))], .cpu = sched_getcpu()};
    if (below(3) == 0) {
        attr.reserve = 1 + below((size_t)1 << below(21));
        attr.flags |= below(2) == 0 ? RRMM_POOL_FIXED : 0;
    }
    succeeded(rrmm_pool_create_ex(pool, parent, &attr) == 0, parent);
}

static void end(rrmm_pool_t *pool, bool destroy)
{
    for (size_t i = 0; i < POOLS; i++) {
        if (rrmm_pool_is_ancestor(pool, pools[i]) && (destroy || pools[i] != pool))
            pools[i] = NULL;
    }
    if (destroy) {
        rrmm_pool_destroy(pool);
    } else {
        rrmm_pool_clear(pool);
        CHECK_EQ(stats_of(pool).used, 0);
    }
}

static void run_under(rrmm_pool_t *top)
{
    const size_t available = stats_of(top).available;
    for (int step = 0; step < STEPS; step++) {
        rrmm_pool_t **pool = &pools[below(POOLS)];
        if (*pool == NULL) {
            rrmm_pool_t *parent = pools[below(POOLS)];
            create(pool, parent != NULL && below(2) == 0 ? parent : top);
        } else if (below(30) == 0) {
            end(*pool, below(2) == 0);
        } else {
            allocate(below(100) == 0 ? top : *pool);
        }
    }
    end(top, false);
    CHECK_EQ(checked, registered);
    if ((stats_of(top).flags & RRMM_POOL_FIXED) != 0)
        filled(top, available, 1);
    rrmm_pool_destroy(top);
}

int main(void)
{
    run_under(make_subpool(NULL));
    run_under(make_pool(NULL, RRMM_POOL_FIXED, 2 * MIB + 5));
    CHECK(checked > STEPS && refused > 0);
    return 0;
}
