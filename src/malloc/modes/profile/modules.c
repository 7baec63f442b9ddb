/* Keeps a record of each file, which outlives its mapping. A file is identified by its name and its
 * first bytes, which hold the sizes of its segments and its build id. */
#include "malloc/modes/profile/modules.h"

#include "malloc/base/metadata.h"
#include "malloc/modes/profile/probability.h"
#include "os/code-file.h"
#include "os/output-file.h"

#include <string.h>

enum {
    HEAD_BYTES = 1024,
    BUCKET_BITS = 8,
    /* A new module is compared with all others. Further ones count as unknown code. */
    MAX_MODULES = 4096
};

/* Substitute ranges are assigned downwards from here. This page stands for all code that is in no
 * file. */
#define UNKNOWN_PAGE (UINTPTR_MAX / 2 + 1 - RR_MIN_PAGE_SIZE)

/* Links are stored with release and loaded with acquire, as readers take no lock. All else is
 * constant once a module is linked. */
typedef struct module *_Atomic link_t;

typedef struct module {
    link_t newer, next;   /* `next` is in its bucket */
    rr_code_range_t real; /* where it was first seen */
    uintptr_t bias;       /* the load bias at that time */
    uintptr_t shift;      /* from those addresses to the profile's */
    const char *name;     /* the dynamic loader's name for it: a suffix of `path` */
    uint8_t head[HEAD_BYTES];
    char path[];
} module_t;

static struct {
    link_t oldest, buckets[1 << BUCKET_BITS];
    char program_path[PATH_MAX];

    rr_lock_t lock; /* for adding one */
    link_t *last;
    size_t count;
    uintptr_t lowest_substitute;
    char directory[PATH_MAX];
} * modules;

bool rr_modules_start(void)
{
    if ((modules = rr_meta_alloc(sizeof *modules)) == NULL)
        return false;
    modules->last = &modules->oldest;
    modules->lowest_substitute = UNKNOWN_PAGE;
    rr_os_program_path(modules->program_path);
    return true;
}

static module_t *load_link(link_t *link)
{
    return atomic_load_explicit(link, memory_order_acquire);
}

/* The start of an assigned range that overlaps this one, or 0. */
static uintptr_t find_overlap(uintptr_t start, uintptr_t end)
{
    if (start < UNKNOWN_PAGE + RR_MIN_PAGE_SIZE && end > modules->lowest_substitute)
        return modules->lowest_substitute;
    for (module_t *other = load_link(&modules->oldest); other != NULL;
         other = load_link(&other->newer))
        if (start < other->real.end + other->shift && end > other->real.start + other->shift)
            return other->real.start + other->shift;
    return 0;
}

/* Where a module's range starts in the profile; 0 if there is no room. */
static uintptr_t assign_range(const rr_code_range_t *real)
{
    const size_t size = real->end - real->start;
    if (find_overlap(real->start, real->end) == 0)
        return real->start;
    for (uintptr_t end = modules->lowest_substitute; end > size;) {
        const uintptr_t start = end - size;
        if ((end = find_overlap(start, end)) == 0)
            return modules->lowest_substitute = start;
    }
    return 0;
}

/* The caller holds the lock. NULL if out of memory or addresses. */
static module_t *make(const rr_code_t *code)
{
    const bool relative = *code->name != '/' && strchr(code->name, '/') != NULL;
    size_t prefix = relative ? rr_os_current_directory(modules->directory, PATH_MAX) : 0;
    if (prefix != 0)
        modules->directory[prefix++] = '/';
    const rr_code_range_t real = rr_os_code_range(code);
    const size_t name_size = strlen(code->name) + 1;
    const uintptr_t start = assign_range(&real);
    module_t *module = start != 0 ? rr_meta_alloc(sizeof *module + prefix + name_size) : NULL;
    if (module == NULL)
        return NULL;
    module->real = real;
    module->bias = code->bias;
    module->shift = start - real.start;
    memcpy(module->head, (const void *)code->first_page, HEAD_BYTES);
    memcpy(module->path, modules->directory, prefix);
    module->name = memcpy(module->path + prefix, code->name, name_size);
    return module;
}

/* The link that leads to the module, or else the empty one at the end of its bucket. */
static link_t *search(link_t *link, const rr_code_t *code, module_t **found)
{
    while ((*found = load_link(link)) != NULL &&
           (memcmp((*found)->head, (const void *)code->first_page, HEAD_BYTES) != 0 ||
            strcmp((*found)->name, code->name) != 0))
        link = &(*found)->next;
    return link;
}

static const module_t *module_of(const rr_code_t *code)
{
    /* Hash the ELF header, which varies with the file's size. */
    uint64_t words[8], hash = 0;
    memcpy(words, (const void *)code->first_page, sizeof words);
    for (size_t i = 0; i < RR_COUNT(words); i++)
        hash = rr_hash_add(hash, words[i]);
    module_t *module;
    link_t *link = search(&modules->buckets[hash >> (64 - BUCKET_BITS)], code, &module);
    if (module != NULL)
        return module;
    rr_malloc_lock(&modules->lock);
    link = search(link, code, &module);
    if (module == NULL && modules->count < MAX_MODULES && (module = make(code)) != NULL) {
        modules->count++;
        atomic_store_explicit(modules->last, module, memory_order_release);
        modules->last = &module->newer;
        atomic_store_explicit(link, module, memory_order_release);
    }
    rr_malloc_unlock(&modules->lock);
    return module;
}

void rr_modules_translate(rr_call_stack_t *stack)
{
    rr_code_t code = {0};
    const module_t *module = NULL;
    /* Go's pprof takes the first file for the program. */
    if (load_link(&modules->oldest) == NULL && rr_os_find_code(rr_os_program_headers(), &code))
        module = module_of(&code);
    for (size_t i = 0; i < stack->depth; i++) {
        const uintptr_t call = stack->frames[i] - 1;
        if (call - code.start >= code.end - code.start) {
            code.end = code.start;
            module = rr_os_find_code(call, &code) ? module_of(&code) : NULL;
        }
        stack->frames[i] = module != NULL
                               ? stack->frames[i] - code.bias + module->bias + module->shift
                               : UNKNOWN_PAGE + RR_MIN_PAGE_SIZE / 2;
    }
}

/* The format cannot escape a newline. */
static void put_path(rr_text_t *text, const char *path)
{
    for (; *path != '\0'; path++)
        rr_text_bytes(text, *path != '\n' ? path : "?", 1);
}

/* Prefers the kernel's path for a file that is still mapped: it is right even after a chdir or a
 * rename. pprof must not take symbols from another file that now has the path. */
static void put_file(rr_text_t *text, const module_t *module, char mapped[PATH_MAX])
{
    if (rr_os_mapped_path(module->real.start, module->real.first_end, mapped) &&
        rr_os_match_file(mapped, module->head, HEAD_BYTES) == RR_FILE_MATCHES) {
        put_path(text, mapped);
        return;
    }
    const char *path = *module->name != '\0' ? module->path : modules->program_path;
    put_path(text, path);
    if (rr_os_match_file(path, module->head, HEAD_BYTES) == RR_FILE_DIFFERS)
        rr_text_string(text, ".replaced");
}

void rr_modules_put(rr_text_t *text, char scratch[PATH_MAX])
{
    for (module_t *module = load_link(&modules->oldest); module != NULL;
         module = load_link(&module->newer)) {
        rr_text_hex(text, module->real.start + module->shift);
        rr_text_string(text, "-");
        rr_text_hex(text, module->real.end + module->shift);
        rr_text_string(text, " r-xp ");
        rr_text_hex(text, module->real.offset);
        rr_text_string(text, " 00:00 0 ");
        put_file(text, module, scratch);
        rr_text_string(text, "\n");
    }
}

void rr_modules_locks(rr_lock_fn *action)
{
    action(&modules->lock);
}
