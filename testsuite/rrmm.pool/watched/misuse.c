/* Commits the one misuse that its arguments name, for a watching tool to report:
 * misuse none|clear|parent|destroy|overflow|undefined FLAGS */
#include "../pools.h"

int main(int argc, char **argv)
{
    CHECK_EQ(argc, 3);
    const char *misuse = argv[1];
    const unsigned flags = (unsigned)strtoul(argv[2], NULL, 0);
    rrmm_pool_t *top = make_pool(NULL, flags, flags & RRMM_POOL_FIXED ? MIB : 0);
    rrmm_pool_t *pool = make_subpool(top);
    filled(pool, 40, 1);
    rrmm_pool_clear(pool);
    const volatile char *fresh = rrmm_palloc(pool, 40);
    const volatile char *memory = filled(pool, 24, 1);
    filled(pool, 24, 1);

    if (strcmp(misuse, "clear") == 0)
        rrmm_pool_clear(pool);
    else if (strcmp(misuse, "parent") == 0)
        rrmm_pool_clear(top);
    else if (strcmp(misuse, "destroy") == 0)
        rrmm_pool_destroy(pool);
    else if (strcmp(misuse, "overflow") == 0)
        memory += 24;
    else if (strcmp(misuse, "undefined") == 0)
        memory = fresh;
    if (*memory == 1)
        puts("read 1");
    rrmm_pool_destroy(top);
    return 0;
}
