/* A user's program, valid as C and as C++, that touches each interface of librrmm. */
#include <rrmm.h>

#include <string.h>

int main(void)
{
    static const char text[] = "kept";
    char copy[sizeof text] = "";
    rrmm_pool_t *pool = NULL;
    rrmm_heap_t *heap = NULL;
    rrmm_store_t *store = NULL;
    rrmm_safe_t object;
    size_t size = 0;

    char *block = rrmm_strdup(text);
    if (block == NULL || rrmm_pool_create(&pool, NULL) != 0 ||
        rrmm_heap_create(&heap, 1 << 16, 0) != 0 ||
        rrmm_store_open(&store, "store", 1 << 20, RRMM_STORE_CREATE | RRMM_STORE_NOSYNC) != 0)
        return 1;
    if (rrmm_store_put(store, "name", rrmm_pstrdup(pool, block), sizeof text) != 0 ||
        rrmm_store_get(store, "name", block, sizeof text, &size) != 0 ||
        rrmm_safe_alloc(heap, size, &object) != 0 ||
        rrmm_safe_write(heap, object, 0, block, size) != 0 ||
        rrmm_safe_read(heap, object, 0, copy, size) != 0)
        return 2;
    rrmm_heap_destroy(heap);
    rrmm_pool_destroy(pool);
    rrmm_free(block);
    return rrmm_store_close(store) != 0 || strcmp(copy, text) != 0 ? 3 : 0;
}
