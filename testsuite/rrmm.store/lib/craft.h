/* Reads and forges the words of a store's file. It follows rrmm-store(5) alone and shares no code
 * with the library, so a test that uses it also tests that page. */
#ifndef TEST_STORE_CRAFT_H
#define TEST_STORE_CRAFT_H

#include "files.h"

#include <endian.h>

enum {
    AT_VERSION = 8,
    AT_SIZE = 16,
    AT_SEED = 24,
    AT_STATE = 32,
    AT_TASK = 40,
    AT_OBJECTS = 48,
    AT_LOG = 64,
    AT_HEAP = 8192,
    SLOT_SIZE = 4064,
    MOST_PAIRS = 251
};

#define PAYLOAD_LIMIT (UINT64_C(1) << 40)

static inline uint64_t raw_at(image_t image, uint64_t at)
{
    uint64_t raw;
    CHECK(at + sizeof raw <= image.size);
    memcpy(&raw, image.bytes + at, sizeof raw);
    return le64toh(raw);
}

static inline uint64_t payload_of(image_t image, uint64_t at, uint64_t salt)
{
    return (raw_at(image, at) - at - salt - 12) * UINT64_C(0x04FA0EA61AF91E51);
}

static inline uint64_t salt_at(image_t image, uint64_t at)
{
    if (at < 64 || payload_of(image, AT_VERSION, 0) < 3)
        return 0;
    return at / 64 * (2 * payload_of(image, AT_SEED, 0) + 1) * UINT64_C(0x9E3779B97F4A7C15);
}

/* PAYLOAD_LIMIT or more if the word is not valid. */
static inline uint64_t word_at(image_t image, uint64_t at)
{
    return payload_of(image, at, salt_at(image, at));
}

static inline void set_word(image_t image, uint64_t at, uint64_t payload)
{
    const uint64_t raw =
        htole64(payload * UINT64_C(0x60F551C3644CEAB1) + at + salt_at(image, at) + 12);
    CHECK(at + sizeof raw <= image.size);
    memcpy(image.bytes + at, &raw, sizeof raw);
}

static inline uint64_t fold(uint64_t hash, uint64_t word)
{
    hash = (hash ^ word) * UINT64_C(0x9E3779B97F4A7C15);
    return hash ^ hash >> 32;
}

static inline uint64_t finish(uint64_t hash)
{
    return fold(hash, 0) >> 24;
}

static inline uint64_t slot_at(uint64_t number)
{
    return AT_LOG + number % 2 * SLOT_SIZE;
}

/* Gives the record in a slot the sum that makes it whole. */
static inline void seal_record(image_t image, uint64_t slot)
{
    const uint64_t pairs = word_at(image, slot + 8);
    uint64_t hash = word_at(image, AT_SEED);
    for (uint64_t at = 0; at < 48 + 16 * pairs && at < SLOT_SIZE; at += 8)
        if (at != 40)
            hash = fold(hash, word_at(image, slot + at));
    set_word(image, slot + 40, finish(hash));
}

static inline uint64_t index_at(image_t image)
{
    return word_at(image, AT_SIZE) / 1024 * 1008;
}

static inline uint64_t name_word(const char *name, size_t index)
{
    uint64_t word = 0;
    for (size_t i = 0; i < 5 && 5 * index + i < strlen(name); i++)
        word |= (uint64_t)(uint8_t)name[5 * index + i] << 8 * i;
    return word;
}

static inline uint64_t key_of(image_t image, const char *name)
{
    uint64_t hash = word_at(image, AT_SEED);
    for (size_t i = 0; 5 * i < strlen(name); i++)
        hash = fold(hash, name_word(name, i));
    return finish(hash) >> 8 << 8 | strlen(name);
}

static inline uint64_t bucket_at(image_t image, const char *name)
{
    const uint64_t buckets = word_at(image, AT_SIZE) / 1024 * 2;
    return index_at(image) + 8 * ((key_of(image, name) >> 8) * buckets >> 32);
}

/* The entry of an object that is there. */
static inline uint64_t entry_at(image_t image, const char *name)
{
    uint64_t entry = word_at(image, bucket_at(image, name));
    while (entry != 0 && word_at(image, entry) != key_of(image, name))
        entry = word_at(image, entry + 8);
    CHECK(entry != 0);
    for (size_t i = 0; 5 * i < strlen(name); i++)
        CHECK_EQ(word_at(image, entry + 24 + 8 * i), name_word(name, i));
    return entry;
}

static inline uint64_t data_at(image_t image, const char *name)
{
    return word_at(image, entry_at(image, name) + 16) / 16 * 16;
}

/* Turns an empty store into one of version 1. */
static inline void remove_salt(const char *path)
{
    const image_t salted = read_image(path), image = read_image(path);
    set_word(image, AT_VERSION, 1);
    for (uint64_t at = AT_LOG; at + 8 <= image.size; at += 8)
        if (raw_at(salted, at) != 0)
            set_word(image, at, word_at(salted, at));
    write_image(path, image);
    free(salted.bytes);
    free(image.bytes);
}

/* RUN, and then the same with every new store of version 1. */
#define RUN_IN_BOTH_FORMATS(function)                                                              \
    (RUN(function), on_create = remove_salt, (function)(), on_create = NULL,                       \
     report_case("PASS", #function " in version 1"))

/* The version that must_create gives. */
static inline uint64_t new_version(void)
{
    return on_create == remove_salt ? 1 : 3;
}

#endif
