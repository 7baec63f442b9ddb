/* Finds and reads mapped files. */
#include "protect/monitor/files.h"

#include "os/process.h"
#include "os/text.h"

#include <string.h>
#include <sys/stat.h>

enum {
    REVIEW_ROUNDS = 64
};

/* The name is as the client sees it if that has a mount namespace of its own, and otherwise as the
 * monitor does. Returns an O_PATH descriptor, or -1. */
static int find(const rr_client_t *client, const rr_mapping_t *mapping, const char *name,
                rr_os_stat_t *facts)
{
    char inside[sizeof "root" + RR_MAPPING_NAME] = "root";
    const char *const paths[] = {strncat(inside, name, RR_MAPPING_NAME), name};
    int fd = -1;

    rr_client_open_files_as(client);
    for (size_t i = 0; i < RR_COUNT(paths) && fd < 0 && *name == '/'; i++) {
        fd = rr_os_open(client->thread, paths[i], O_PATH);
        if (fd >= 0 && (rr_os_stat(fd, "", facts) != 0 || facts->inode != mapping->line.inode)) {
            rr_os_close(fd);
            fd = -1;
        }
    }
    rr_client_open_files_as(NULL);
    return fd;
}

/* A deleted file's inode number may be reused, so nothing would show that it has been replaced. */
static bool is_deleted(const char *name)
{
    const size_t length = strlen(name), mark = strlen(" (deleted)");

    return length >= mark && strcmp(name + length - mark, " (deleted)") == 0;
}

/* Older kernels give the device of an overlay's layer, which a container has not mounted. Then the
 * type is empty. */
static rr_storage_t storage_named(const char *type)
{
    if (rr_text_after(type, "fuse") != NULL)
        return RR_STORAGE_FUSE;
    if (*type == '\0' || strcmp(type, "overlay") == 0)
        return RR_STORAGE_LAYER;
    return rr_text_is_any(type, "tmpfs devtmpfs ramfs rootfs hugetlbfs squashfs jffs2 ubifs")
               ? RR_STORAGE_CACHE_ONLY
               : RR_STORAGE_DISK;
}

/* Caches the last answer, since most mappings are on one device. */
static rr_storage_t storage_of(const rr_client_t *client, uint64_t device)
{
    static struct {
        uint64_t status_time, device;
        rr_storage_t storage;
    } last;

    if (last.status_time != client->status_time || last.device != device) {
        const rr_mount_type_t type = rr_proc_mount_type(client->thread, device, true);

        last.status_time = client->status_time;
        last.device = device;
        last.storage = storage_named(type.name);
    }
    return last.storage;
}

/* The ctime is taken again now and then, as a chmod changes it too. */
void rr_file_examine_mapped(const rr_client_t *client, rr_mapping_t *mapping, const char *name)
{
    rr_os_stat_t facts;

    if (mapping->storage == RR_STORAGE_UNKNOWN)
        mapping->storage = storage_of(client, mapping->line.device);
    if (is_deleted(name) || mapping->storage == RR_STORAGE_FUSE) {
        mapping->changed = 0;
    } else if (mapping->changed == 0 || client->round.number % REVIEW_ROUNDS == 0) {
        const int fd = find(client, mapping, name, &facts);
        const int64_t age = fd < 0 ? 0 : (int64_t)rr_os_clock(CLOCK_REALTIME) - facts.changed;

        mapping->is_device = fd >= 0 && S_ISCHR(facts.mode) && facts.major != 1; /* 1: /dev/zero */
        mapping->changed =
            (age > RR_MIN_CTIME_AGE || age < -RR_MIN_CTIME_AGE) && S_ISREG(facts.mode)
                ? facts.changed | 1
                : 0;
        /* An overlay passes statx on to the layer. Opening the file could break a lease. */
        mapping->is_on_disk =
            mapping->storage == RR_STORAGE_DISK ||
            (mapping->storage == RR_STORAGE_LAYER && fd >= 0 && facts.has_direct_io);
        rr_os_close(fd);
    }
}

int rr_file_open_mapped(const rr_client_t *client, rr_mapping_t *mapping)
{
    rr_os_stat_t facts;
    const int path = find(client, mapping, rr_mapping_name(client, mapping), &facts);
    int fd = -1;

    if (path >= 0 && S_ISREG(facts.mode) && (facts.changed | 1) == mapping->changed) {
        rr_client_open_files_as(client);
        fd = rr_os_reopen(path, O_RDONLY | O_NONBLOCK);
        rr_client_open_files_as(NULL);
    }
    rr_os_close(path);
    if (fd < 0)
        mapping->changed = 0;
    return fd < 0 ? -1 : fd;
}

bool rr_file_is_unchanged(int fd, const rr_mapping_t *mapping)
{
    rr_os_stat_t facts;

    return rr_os_stat(fd, "", &facts) == 0 && (facts.changed | 1) == mapping->changed;
}

static uint64_t offset_of(const rr_mapping_t *mapping, uintptr_t address)
{
    return mapping->line.offset + (address - mapping->line.start);
}

bool rr_file_read_mapped(int fd, const rr_mapping_t *mapping, uintptr_t address, rr_page_t *page)
{
    const long got = rr_os_read_at(fd, page, sizeof *page, offset_of(mapping, address));

    if (got >= 0)
        memset(page->bytes + got, 0, sizeof *page - (size_t)got);
    return got >= 0;
}

/* Before a direct read, the kernel writes back the range's dirty pages. */
bool rr_file_read_disk(int fd, const rr_mapping_t *mapping, uintptr_t address, rr_page_t *page)
{
    static _Alignas(sizeof(rr_page_t)) rr_page_t aligned;
    const bool done =
        rr_os_set_direct(fd, true) && rr_file_read_mapped(fd, mapping, address, &aligned);

    (void)rr_os_set_direct(fd, false);
    if (done)
        *page = aligned;
    return done;
}

void rr_file_uncache_mapped(int fd, const rr_mapping_t *mapping, uintptr_t address)
{
    rr_os_drop_cache(fd, offset_of(mapping, address), sizeof(rr_page_t));
}

bool rr_file_is_installed_program(int fd, const rr_client_t *client, const rr_mapping_t *mapping)
{
    char magic[4];

    return mapping->is_program && mapping->changed < client->config.start_time &&
           rr_os_read_at(fd, magic, sizeof magic, 0) == sizeof magic &&
           memcmp(magic, "\177ELF", sizeof magic) == 0;
}
