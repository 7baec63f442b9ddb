/* A process without options never touches the segments that hold the modes.
 *
 * test-link: malloc
 * test-flags: -fno-builtin
 * test-needs: $CC $CFLAGS $LDFLAGS -Wl,--version | grep -q '^GNU ld'
 */
#include "lib/probe.h"

#include <limits.h>
#include <link.h>
#include <rrmm/malloc.h>
#include <sys/auxv.h>

/* This program is linked as the library is. Without -z separate-code, it starts with code. */
static bool linker_separates_code(void)
{
    const ElfW(Phdr) *segment = (const ElfW(Phdr) *)getauxval(AT_PHDR);
    while (segment->p_type != PT_LOAD)
        segment++;
    return (segment->p_flags & PF_X) == 0;
}

static bool library_is_shared(void)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/.libs/librrmm-malloc.so", getenv("top_builddir"));
    return access(path, F_OK) == 0;
}

/* In KiB, of the library's second executable mapping and the one that follows. */
static size_t resident_of_modes(void)
{
    FILE *smaps = fopen("/proc/self/smaps", "r");
    if (smaps == NULL || is_emulated())
        skip_test("the kernel's own view of mappings is not to be had");
    if (!library_is_shared())
        skip_test("the library is static");
    if (!linker_separates_code())
        skip_test("the linker puts code and constants in one segment");
    size_t executable = 0, counted = 0, total = 0;
    for (char line[4096]; counted < 2 && fgets(line, sizeof line, smaps) != NULL;)
        if (strstr(line, "/librrmm-malloc.so") != NULL) {
            executable += strstr(line, " r-xp ") != NULL;
        } else if (executable == 2 && strncmp(line, "Rss:", 4) == 0) {
            total += strtoul(line + 4, NULL, 10);
            counted++;
        }
    CHECK(fclose(smaps) == 0);
    CHECK_EQ(counted, 2);
    return total;
}

static void *use_every_tier(void *unused)
{
    for (size_t size = 64; size <= 64 * MIB; size *= 16) {
        struct blocks set = blocks_make(64 * MIB, size);
        blocks_free(&set);
        free(realloc(touched_block(size), 2 * size));
    }
    return unused;
}

static void only_a_report_brings_them_in(void)
{
    in_dead_thread(use_every_tier, NULL);
    const pid_t child = fork();
    if (child == 0)
        _exit(resident_of_modes() != 0);
    CHECK_EQ(resident_of_modes(), 0);
    CHECK(child_status(child) == 0);
    CHECK_EQ(rrmm_verify(), 0);
    CHECK(resident_of_modes() != 0);
}

int main(void)
{
    CASE(only_a_report_brings_them_in);
    return cases_status();
}
