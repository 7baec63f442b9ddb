/* What every test of the store needs: stores that must open, and files as plain bytes. */
#ifndef TEST_STORE_FILES_H
#define TEST_STORE_FILES_H

#include "check.h"

#include <dirent.h>
#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <rrmm/store.h>
#include <stdbool.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>

#define OK(call) CHECK_EQ(call, 0)

enum {
    KIB = 1024,
    MIB = 1024 * KIB,
    LIVE = RRMM_STORE_RDONLY | RRMM_STORE_LIVE
};

typedef struct {
    uint8_t *bytes;
    size_t size;
} image_t;

static inline rrmm_store_t *must_open(const char *path, unsigned flags)
{
    rrmm_store_t *store = NULL;
    OK(rrmm_store_open(&store, path, 0, flags));
    return store;
}

/* If set, it is given each new store, closed. */
static void (*on_create)(const char *path);

static inline rrmm_store_t *must_create(const char *path, size_t size, unsigned flags)
{
    rrmm_store_t *store = NULL;
    unlink(path);
    OK(rrmm_store_open(&store, path, size, RRMM_STORE_CREATE | flags));
    if (on_create == NULL)
        return store;
    OK(rrmm_store_close(store));
    on_create(path);
    store = must_open(path, flags);
    OK(rrmm_store_sync(store)); /* as a new store is synced */
    return store;
}

/* What opening gives; the store is closed again. */
static inline int try_open(const char *path, unsigned flags)
{
    rrmm_store_t *store = NULL;
    const int error = rrmm_store_open(&store, path, MIB, flags);
    CHECK((store != NULL) == (error == 0));
    OK(rrmm_store_close(store));
    return error;
}

static inline rrmm_store_stats_t stats_of(rrmm_store_t *store)
{
    rrmm_store_stats_t stats;
    OK(rrmm_store_stats(store, &stats));
    return stats;
}

static inline void put_text(rrmm_store_t *store, const char *name, const char *text)
{
    OK(rrmm_store_put(store, name, text, strlen(text)));
}

static inline bool has_text(rrmm_store_t *store, const char *name, const char *text)
{
    char found[KIB];
    size_t size;
    return rrmm_store_get(store, name, found, sizeof found, &size) == 0 && size == strlen(text) &&
           memcmp(found, text, size) == 0;
}

/* The same bytes on every machine. Seed 0 gives zeros. */
static inline void fill(void *to, size_t size, uint64_t seed)
{
    const bool zeros = seed == 0;
    for (size_t done = 0; done < size; done += sizeof seed) {
        const uint64_t word = zeros ? 0 : htole64(next_random(&seed));
        memcpy((char *)to + done, &word, size - done < sizeof word ? size - done : sizeof word);
    }
}

static inline image_t new_image(size_t size)
{
    const image_t image = {calloc(size + 1, 1), size};
    CHECK(image.bytes != NULL);
    return image;
}

static inline bool is_filled(const void *bytes, size_t size, uint64_t seed)
{
    const image_t expected = new_image(size);
    fill(expected.bytes, size, seed);
    const bool same = memcmp(bytes, expected.bytes, size) == 0;
    free(expected.bytes);
    return same;
}

static inline image_t read_image(const char *path)
{
    struct stat status;
    const int fd = open(path, O_RDONLY);
    CHECK(fd >= 0 && fstat(fd, &status) == 0);
    const image_t image = new_image((size_t)status.st_size);
    CHECK_EQ(read(fd, image.bytes, image.size), image.size);
    close(fd);
    return image;
}

static inline void write_image(const char *path, image_t image)
{
    const int fd = open(path, O_WRONLY | O_CREAT, S_IRUSR | S_IWUSR);
    CHECK(fd >= 0);
    CHECK_EQ(write(fd, image.bytes, image.size), image.size);
    OK(ftruncate(fd, (off_t)image.size));
    close(fd);
}

static inline bool file_equals(const char *path, image_t image)
{
    const image_t found = read_image(path);
    const bool same = found.size == image.size && memcmp(found.bytes, image.bytes, image.size) == 0;
    free(found.bytes);
    return same;
}

static inline void copy_file(const char *from, const char *to)
{
    const image_t image = read_image(from);
    write_image(to, image);
    free(image.bytes);
}

/* XORs `mask` into one byte of a file. */
static inline void flip(const char *path, size_t at, unsigned mask)
{
    uint8_t byte;
    const int fd = open(path, O_RDWR);
    CHECK_EQ(pread(fd, &byte, 1, (off_t)at), 1);
    byte ^= (uint8_t)mask;
    CHECK_EQ(pwrite(fd, &byte, 1, (off_t)at), 1);
    close(fd);
}

/* Where `text` first is in a file. */
static inline size_t offset_of_text(const char *path, const char *text)
{
    const image_t image = read_image(path);
    const uint8_t *found = memmem(image.bytes, image.size, text, strlen(text));
    CHECK(found != NULL);
    const size_t at = (size_t)(found - image.bytes);
    free(image.bytes);
    return at;
}

static inline size_t files_here(void)
{
    size_t count = 0;
    DIR *directory = opendir(".");
    CHECK(directory != NULL);
    while (readdir(directory) != NULL)
        count++;
    closedir(directory);
    return count - 2;
}

static inline int wait_for(pid_t child)
{
    int status;
    CHECK_EQ(waitpid(child, &status, 0), child);
    return status;
}

/* How often a random test repeats: STORE_ROUNDS, or `usual`, or less under an emulator. */
static inline size_t rounds(size_t usual)
{
    const char *asked = getenv("STORE_ROUNDS");
    return asked != NULL ? strtoul(asked, NULL, 10) : is_emulated() ? usual / 8 : usual;
}

#endif
