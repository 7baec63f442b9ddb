/* Stores descriptors, reads damaged ones, and repairs them. */
#include "safe/descriptor.h"

#include "ecc/bytes.h"
#include "ecc/cpu.h"

enum {
    WORDS_MAX = 5,
    REPAIR_TRIES = 3,
    LONGEST_BURST = 16,
    TRAILER_SIZE_BITS = 13, /* for the size, up to RR_SAFE_PAGE; above them, the serial number */
    TRAILER_BITS = TRAILER_SIZE_BITS + RR_HANDLE_SERIAL_BITS
};

/* A trailer is encoded as a guarded word is, with a longer payload. This bit of it is always set,
 * so that it is never mistaken for a footer. */
#define TRAILER_FLAG (UINT64_C(1) << TRAILER_BITS)

static uint64_t raw(const rrmm_heap_t *heap, uint64_t offset)
{
    return atomic_load_explicit(rr_heap_word(heap, offset), memory_order_relaxed);
}

/* The bits in which a word differs from the one that holds `payload`. */
static uint64_t error_of(const rrmm_heap_t *heap, uint64_t offset, uint64_t payload)
{
    return raw(heap, offset) ^ rr_guard_encode(payload, offset);
}

static bool has_parity(uint64_t info)
{
    return rr_safe_info_has_data(info) && rr_safe_info_code(info) != RR_SAFE_SECDED &&
           rr_safe_data_offset(rr_safe_info_code(info), rr_safe_info_size(info)) > RR_SAFE_PARITY;
}

static bool has_sequence(uint64_t info)
{
    return rr_safe_info_has_data(info) && rr_safe_info_code(info) == RR_SAFE_SECDED;
}

uint64_t rr_descriptor_footprint(uint64_t block, const struct rr_descriptor *descriptor)
{
    const uint64_t size = rr_safe_info_size(descriptor->info);
    const unsigned code_id = rr_safe_info_code(descriptor->info);

    if (!rr_safe_info_has_data(descriptor->info))
        return RR_SAFE_DESCRIPTOR_SIZE;
    if (code_id == RR_SAFE_CRC && rr_tag_is_raw(descriptor->tag, block))
        return RR_SAFE_DESCRIPTOR_SIZE + size;
    return rr_safe_footprint(code_id, size);
}

struct word {
    uint64_t offset, payload;
};

enum {
    FIRST_COPY = 2 /* the tag and the info word come before it */
};

/* Lists a descriptor's words, and returns their number. */
static size_t words_of(struct word words[WORDS_MAX], uint64_t block,
                       const struct rr_descriptor *descriptor)
{
    const uint64_t info = descriptor->info;
    const uint64_t size = rr_safe_info_size(info);
    size_t count = 0;

    words[count++] = (struct word){block + RR_SAFE_TAG, descriptor->tag};
    words[count++] = (struct word){block + RR_SAFE_INFO, info};
    if (has_parity(info))
        words[count++] = (struct word){block + RR_SAFE_PARITY, descriptor->tag ^ info};
    if (rr_safe_info_has_data(info) && rr_safe_info_code(info) == RR_SAFE_TMR) {
        const uint64_t last = block + rr_safe_footprint(RR_SAFE_TMR, size) - RR_HEAP_WORD;
        const uint64_t serial = rr_tag_serial(descriptor->tag, block);

        words[count++] = (struct word){last, TRAILER_FLAG | serial << TRAILER_SIZE_BITS |
                                                 (size < RR_SAFE_PAGE ? size : RR_SAFE_PAGE)};
        if (size >= RR_SAFE_PAGE)
            words[count++] = (struct word){block + rr_safe_trailer(size), info};
    }
    return count;
}

/* The object whose trailer lies at `place`, or 0. */
static uint64_t read_trailer(const rrmm_heap_t *heap, uint64_t place, struct rr_descriptor *found)
{
    const uint64_t word = raw(heap, place);
    const uint64_t payload = rr_guard_decode(word, place) ^ TRAILER_FLAG;
    const uint64_t size = payload % (1U << TRAILER_SIZE_BITS);

    if (payload >= TRAILER_FLAG || size > RR_SAFE_PAGE || word == 0 || word == UINT64_MAX)
        return 0;

    const uint64_t info = size < RR_SAFE_PAGE ? rr_safe_info(RR_SAFE_TMR, size)
                                              : rr_heap_peek(heap, place - RR_HEAP_GRANULE);
    if (!rr_safe_info_has_data(info) || rr_safe_info_code(info) != RR_SAFE_TMR)
        return 0;

    const uint64_t before = rr_safe_footprint(RR_SAFE_TMR, rr_safe_info_size(info)) - RR_HEAP_WORD;
    if (place < RR_HEAP_FIRST + before)
        return 0;
    found->tag = rr_handle_tag(rr_handle_make(place - before, payload >> TRAILER_SIZE_BITS));
    found->info = info;
    return place - before;
}

/* A block may have absorbed a granule that was too small to be a block, so try both offsets. */
static uint64_t read_last_trailer(const rrmm_heap_t *heap, uint64_t next,
                                  struct rr_descriptor *found)
{
    const uint64_t block = read_trailer(heap, next - RR_HEAP_GRANULE, found);

    return block != 0 ? block : read_trailer(heap, next - 2 * RR_HEAP_GRANULE, found);
}

/* The safe footprint is tried first: it is cheaper to compute, and never less than a raw
 * object's. */
static bool fits(uint64_t block, uint64_t room, uint64_t tag, uint64_t info)
{
    return info < RR_GUARD_LIMIT &&
           (rr_safe_footprint(rr_safe_info_code(info), rr_safe_info_size(info)) <= room ||
            rr_descriptor_footprint(block, &(struct rr_descriptor){tag, info}) <= room);
}

static bool is_burst_from(const rrmm_heap_t *heap, uint64_t offset, uint64_t payload)
{
    const uint64_t error = error_of(heap, offset, payload);

    return error == 0 || error >> LONGEST_BURST < (error & -error);
}

/* The payload of a word whose damage is all in its top 24 bits: the low bits of a product do not
 * depend on the high bits of its factors. */
static uint64_t read_low_bits(const rrmm_heap_t *heap, uint64_t offset)
{
    return rr_guard_decode(raw(heap, offset), offset) % RR_GUARD_LIMIT;
}

/* The info word of an object whose tag is known. A burst across the info word and the parity leaves
 * the low bits of one of them intact. */
static bool find_info(const rrmm_heap_t *heap, uint64_t block, uint64_t room,
                      struct rr_descriptor *found)
{
    const uint64_t at = block + RR_SAFE_INFO, parity_at = block + RR_SAFE_PARITY;
    const uint64_t tag = found->tag;

    found->info = rr_heap_peek(heap, at);
    if (fits(block, room, tag, found->info))
        return true;
    found->info = rr_heap_peek(heap, parity_at) ^ tag;
    if (fits(block, room, tag, found->info) && has_parity(found->info))
        return true;

    const uint64_t guesses[] = {read_low_bits(heap, at), read_low_bits(heap, parity_at) ^ tag};
    for (size_t i = 0; i < RR_COUNT(guesses); i++) {
        found->info = guesses[i];
        if (fits(block, room, tag, guesses[i]) && has_parity(guesses[i]) &&
            is_burst_from(heap, at, guesses[i]) && is_burst_from(heap, parity_at, guesses[i] ^ tag))
            return true;
    }
    return false;
}

/* Random bits may form a valid guarded word, but are very unlikely to form a valid tag for this
 * block as well. */
static uint64_t find_tag(const rrmm_heap_t *heap, uint64_t block)
{
    const uint64_t tag = rr_heap_peek(heap, block + RR_SAFE_TAG);
    const uint64_t info = rr_heap_peek(heap, block + RR_SAFE_INFO);

    if (rr_tag_is_valid(tag, block))
        return tag;

    const uint64_t derived = rr_heap_peek(heap, block + RR_SAFE_PARITY) ^ info;
    return has_parity(info) && rr_tag_is_valid(derived, block) ? derived : RR_TAG_UNKNOWN;
}

static bool read_head(const rrmm_heap_t *heap, uint64_t block, uint64_t room,
                      struct rr_descriptor *found)
{
    found->tag = find_tag(heap, block);
    if (found->tag != RR_TAG_UNKNOWN)
        return find_info(heap, block, room, found);
    found->info = rr_heap_peek(heap, block + RR_SAFE_INFO);
    return found->info == RR_SAFE_INFO_LOST;
}

bool rr_descriptor_read(const rrmm_heap_t *heap, uint64_t block, uint64_t room,
                        struct rr_descriptor *found)
{
    struct rr_descriptor copy = {rr_heap_decode(heap, block + RR_SAFE_TAG),
                                 rr_heap_decode(heap, block + RR_SAFE_INFO)};

    *found = copy;
    if (RR_LIKELY(copy.tag < RR_GUARD_LIMIT && rr_safe_info_has_data(copy.info) &&
                  fits(block, room, copy.tag, copy.info) &&
                  (!has_parity(copy.info) ||
                   rr_heap_decode(heap, block + RR_SAFE_PARITY) == (copy.tag ^ copy.info))))
        return true;
    if (read_head(heap, block, room, found))
        return true;
    if (read_last_trailer(heap, block + room + RR_HEAP_WORD, &copy) == block) {
        *found = copy;
        return true;
    }
    /* The info word alone says that nobody owns the block. */
    if (rr_heap_peek(heap, block + RR_SAFE_INFO) == RR_SAFE_INFO_UNOWNED) {
        *found = (struct rr_descriptor){0, RR_SAFE_INFO_UNOWNED};
        return true;
    }
    found->info = RR_SAFE_INFO_LOST;
    return false;
}

bool rr_descriptor_search(const rrmm_heap_t *heap, uint64_t block, uint64_t room, uint64_t tag,
                          struct rr_descriptor *found)
{
    const uint64_t first_paged = rr_safe_footprint(RR_SAFE_TMR, RR_SAFE_PAGE);
    const bool paged = ((uintptr_t)heap + block + RR_SAFE_DESCRIPTOR_SIZE) % RR_SAFE_PAGE == 0;

    for (uint64_t size = rr_safe_footprint(RR_SAFE_TMR, 0);
         size < room && (paged || size < first_paged);
         size += size < first_paged ? RR_HEAP_GRANULE : RR_PLANES_MAX * RR_SAFE_PAGE)
        if (read_trailer(heap, block + size - RR_HEAP_WORD, found) == block && found->tag == tag)
            return true;
    return false;
}

/* The fences are for rrmm_heap_attach, which sees the stores as a signal handler would. */
void rr_descriptor_store(rrmm_heap_t *heap, uint64_t block, const struct rr_descriptor *descriptor)
{
    struct word words[WORDS_MAX];
    const size_t count = words_of(words, block, descriptor);

    atomic_signal_fence(memory_order_seq_cst);
    rr_heap_store(heap, block + RR_SAFE_TAG, descriptor->tag);
    for (size_t i = FIRST_COPY; i < count; i++)
        rr_heap_store(heap, words[i].offset, words[i].payload);
    if (has_sequence(descriptor->info))
        rr_heap_store(heap, block + RR_SAFE_SEQUENCE, RR_SAFE_FIRST_SEQUENCE);
    atomic_signal_fence(memory_order_seq_cst);
    rr_heap_store(heap, block + RR_SAFE_INFO, descriptor->info);
    atomic_signal_fence(memory_order_seq_cst);
}

/* The redundant words are erased first, or a reset in between would leave a trailer in free
 * memory. */
void rr_descriptor_unpublish(rrmm_heap_t *heap, uint64_t block,
                             const struct rr_descriptor *descriptor, uint64_t info)
{
    struct word words[WORDS_MAX];
    const size_t count = words_of(words, block, descriptor);

    for (size_t i = FIRST_COPY; i < count; i++)
        rr_heap_store(heap, words[i].offset, 0);
    atomic_signal_fence(memory_order_seq_cst);
    rr_heap_store(heap, block + RR_SAFE_INFO, info);
    atomic_signal_fence(memory_order_seq_cst);
}

/* A bit is stuck if it is wrong after every try. */
RR_COLD static void repair(rrmm_heap_t *heap, uint64_t block, struct word word)
{
    const uint64_t right = rr_guard_encode(word.payload, word.offset);
    uint64_t wrong = raw(heap, word.offset) ^ right;

    for (unsigned tries = 0; tries < REPAIR_TRIES && wrong != 0; tries++) {
        rr_heap_store(heap, word.offset, word.payload);
        rr_cpu_flush(rr_heap_word(heap, word.offset)); /* read back from memory, not the cache */
        wrong &= raw(heap, word.offset) ^ right;
    }
    rr_heap_report(heap, rr_heap_word(heap, word.offset), RRMM_FAULT_BOOKKEEPING,
                   wrong != 0 ? RRMM_FAULT_STUCK : RRMM_FAULT_CORRECTED);
    if (wrong != 0)
        (void)rr_heap_mark_faulty_held(heap, block,
                                       RR_BLOCK_SAFE); /* fails only for a lost header */
}

void rr_descriptor_repair(rrmm_heap_t *heap, uint64_t block, const struct rr_descriptor *descriptor)
{
    struct word words[WORDS_MAX];
    const size_t count = words_of(words, block, descriptor);

    for (size_t i = 0; i < count; i++)
        if (RR_UNLIKELY(rr_heap_decode(heap, words[i].offset) != words[i].payload))
            repair(heap, block, words[i]);
}

/* Without a header, read_head is not proof enough. A state's control words can pass it, so the
 * redundant words or the sequence counter must be there too. And every word of a nested heap may
 * look like ours with one flip, so one word must be exact. */
static bool is_confirmed(const rrmm_heap_t *heap, uint64_t block, const struct rr_descriptor *found)
{
    struct word words[WORDS_MAX];
    const size_t count = words_of(words, block, found);
    bool any_exact = false;

    for (size_t i = 0; i < count; i++) {
        const uint64_t error = error_of(heap, words[i].offset, words[i].payload);

        if (i >= FIRST_COPY && !rr_one_bit_or_none(error))
            return false;
        any_exact |= error == 0;
    }
    return any_exact && (!has_sequence(found->info) ||
                         rr_safe_is_sequence(rr_heap_peek(heap, block + RR_SAFE_SEQUENCE)));
}

/* The search for a lost header calls this at every granule, so untouched memory is rejected
 * first. A freed object leaves a special info word where a tag could lie, and at some offsets that
 * is a valid tag. */
static uint64_t object_at(const rrmm_heap_t *heap, uint64_t block)
{
    const uint64_t end = rr_heap_peek(heap, RR_HEAP_END);
    struct rr_descriptor found;

    if (raw(heap, block + RR_SAFE_INFO) == raw(heap, block + RR_SAFE_TAG) ||
        end >= RR_GUARD_LIMIT || !read_head(heap, block, end - block, &found) ||
        found.tag >= RR_SAFE_INFO_LOST ||
        (found.tag == RR_TAG_UNKNOWN &&
         rr_heap_decode(heap, block + RR_SAFE_TAG) != RR_TAG_UNKNOWN) ||
        !is_confirmed(heap, block, &found))
        return 0;
    return rr_descriptor_footprint(block, &found);
}

static uint64_t object_before(const rrmm_heap_t *heap, uint64_t next)
{
    struct rr_descriptor found;

    return read_last_trailer(heap, next, &found);
}

const rr_heap_object_finder_t rr_safe_object_finder = {.object_at = object_at,
                                                       .object_before = object_before};
