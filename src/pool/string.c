/* Copies and strings that live in a pool. */
#include <rrmm/pool.h>

#include <errno.h>
#include <stdio.h>
#include <string.h>

/* Text up to this size is formatted once, on the stack; longer text twice. */
enum {
    SHORT_TEXT = 512
};

/* A sum that overflows becomes a size that no pool can allocate. */
static size_t add_sizes(size_t a, size_t b)
{
    return a > SIZE_MAX - b ? SIZE_MAX : a + b;
}

void *rrmm_pmemdup(rrmm_pool_t *pool, const void *memory, size_t size)
{
    void *copy = memory != NULL ? rrmm_palloc(pool, size) : NULL;
    return copy != NULL ? memcpy(copy, memory, size) : NULL;
}

char *rrmm_pstrmemdup(rrmm_pool_t *pool, const char *string, size_t length)
{
    char *copy = string != NULL ? rrmm_palloc(pool, add_sizes(length, 1)) : NULL;
    if (copy == NULL)
        return NULL;
    copy[length] = '\0';
    return memcpy(copy, string, length);
}

char *rrmm_pstrdup(rrmm_pool_t *pool, const char *string)
{
    return string != NULL ? rrmm_pmemdup(pool, string, strlen(string) + 1) : NULL;
}

char *rrmm_pstrndup(rrmm_pool_t *pool, const char *string, size_t length)
{
    return string != NULL ? rrmm_pstrmemdup(pool, string, strnlen(string, length)) : NULL;
}

char *rrmm_pstrcat(rrmm_pool_t *pool, ...)
{
    va_list parts;
    size_t size = 1;
    va_start(parts, pool);
    for (const char *part; (part = va_arg(parts, const char *)) != NULL;)
        size = add_sizes(size, strlen(part));
    va_end(parts);

    char *joined = rrmm_palloc(pool, size);
    if (joined == NULL)
        return NULL;
    char *end = joined;
    *end = '\0';
    va_start(parts, pool);
    for (const char *part; (part = va_arg(parts, const char *)) != NULL;)
        end = stpcpy(end, part);
    va_end(parts);
    return joined;
}

char *rrmm_pvsprintf(rrmm_pool_t *pool, const char *format, va_list arguments)
{
    if (format == NULL) {
        errno = EINVAL;
        return NULL;
    }
    const int error = errno;
    char text[SHORT_TEXT];
    va_list first;
    va_copy(first, arguments);
    const int length = vsnprintf(text, sizeof text, format, first);
    va_end(first);
    if (length < 0)
        return NULL;
    const size_t size = (size_t)length + 1;
    if (size <= sizeof text)
        return rrmm_pmemdup(pool, text, size);

    char *long_text = rrmm_palloc(pool, size);
    if (long_text == NULL)
        return NULL;
    errno = error; /* for %m */
    return vsnprintf(long_text, size, format, arguments) < 0 ? NULL : long_text;
}

char *rrmm_psprintf(rrmm_pool_t *pool, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *text = rrmm_pvsprintf(pool, format, arguments);
    va_end(arguments);
    return text;
}
