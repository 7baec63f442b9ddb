/* Lists the file systems, protocols and devices that are known to copy data instead of pinning
 * pages. */
#include "protect/monitor/descriptors.h"

#include "os/text.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

enum {
    OCTAL = 8,
    DECIMAL = 10,
    MEMORY_MAJOR = 1, /* /dev/null, zero and random */
    MISC_MAJOR = 10,
    WATCHDOG_MINOR = 130,
    TUN_MINOR = 200,
    FUSE_MINOR = 229
};

/* FUSE, 9p, SMB, Ceph and ZFS can read directly without O_DIRECT. */
static const char file_systems[] = "btrfs cgroup cgroup2 devtmpfs erofs ext2 ext3 ext4 f2fs "
                                   "hugetlbfs jffs2 mqueue nfs nfs4 overlay proc ramfs rootfs "
                                   "squashfs sysfs tmpfs ubifs vfat xfs";
/* Not XDP or RDS, which pin pages long-term. */
static const char protocols[] =
    "UNIX TCP UDP MPTCP SCTP RAW PING NETLINK PACKET CAN_ AF_VSOCK TIPC "
    "KEY L2CAP HCI RFCOMM SCO";
static const char anonymous_inodes[] = "[eventfd] [eventpoll] [signalfd] [timerfd] inotify "
                                       "[fanotify] [pidfd] [perf_event] bpf btf gpio- seccomp "
                                       "[landlock [fscontext] sync_file iio:";
static const char device_classes[] = "tty vc spidev i2c-dev gpio input hidraw rtc watchdog ptp pps "
                                     "iio ppdev";

static rr_text_t path_of(const char *directory, uint64_t number)
{
    rr_text_t path = {.fd = -1};

    rr_text_string(&path, directory);
    rr_text_number(&path, number, 0);
    return path;
}

static bool mount_copies(rr_fd_scan_t *scan, uint64_t id)
{
    for (size_t i = 0; i < rr_min(scan->mount_count, RR_COUNT(scan->mounts)); i++)
        if (scan->mounts[i].id == id)
            return scan->mounts[i].copies;
    const size_t place = scan->mount_count++ % RR_COUNT(scan->mounts);
    scan->mounts[place].id = id;
    return scan->mounts[place].copies =
               rr_text_is_any(rr_proc_mount_type(scan->thread, id, false).name, file_systems);
}

static bool file_copies(rr_fd_scan_t *scan, uint64_t fd)
{
    rr_proc_reader_t info = {.fd =
                                 rr_os_open(scan->thread, path_of("fdinfo/", fd).buffer, O_RDONLY)};
    uint64_t flags = O_DIRECT, mount = UINT64_MAX;
    char line[64];

    while (mount == UINT64_MAX && rr_proc_line(&info, line, sizeof line)) {
        const char *at;

        if ((at = rr_text_after(line, "flags:")) != NULL)
            flags = rr_text_parse_number(&at, OCTAL);
        else if ((at = rr_text_after(line, "mnt_id:")) != NULL)
            mount = rr_text_parse_number(&at, DECIMAL);
    }
    rr_os_close(info.fd);
    return (flags & O_WRONLY) != 0 ||
           ((flags & O_DIRECT) == 0 &&
            (rr_text_after(scan->name, "/memfd:") != NULL || mount_copies(scan, mount)));
}

/* Terminals, the screen, input, I2C and SPI, in case /sys is not mounted. */
static bool is_fixed_major(uint32_t major)
{
    static const uint8_t majors[] = {MEMORY_MAJOR, 4, 5, 7, 13, 89, 153, 166, 188, 204, 229};

    return (major >= 136 && major <= 143) ||
           (major <= UINT8_MAX && memchr(majors, (int)major, sizeof majors) != NULL);
}

static rr_fd_kind_t classify_device(const rr_os_stat_t *device)
{
    rr_text_t path = path_of("/sys/dev/char/", device->major);
    char link[RR_MAPPING_NAME];

    if (device->major == MISC_MAJOR && device->minor == FUSE_MINOR)
        return RR_FD_KIND_DIRECT;
    if (is_fixed_major(device->major) ||
        (device->major == MISC_MAJOR &&
         (device->minor == WATCHDOG_MINOR || device->minor == TUN_MINOR)))
        return RR_FD_KIND_COPIES;
    rr_text_string(&path, ":");
    rr_text_number(&path, device->minor, 0);
    rr_text_string(&path, "/subsystem");
    (void)rr_os_read_link(AT_FDCWD, path.buffer, link, sizeof link);

    const char *const slash = strrchr(link, '/');
    return slash != NULL && rr_text_is_any(slash + 1, device_classes) ? RR_FD_KIND_COPIES
                                                                      : RR_FD_KIND_DEVICE;
}

/* If the protocol cannot be read, the socket has been closed meanwhile, or the monitor may not ask.
 */
static rr_fd_kind_t classify_socket(rr_fd_scan_t *scan, uint64_t fd)
{
    rr_text_t path = path_of("/proc/self/fd/", (uint64_t)scan->thread);
    char protocol[32], name[RR_MAPPING_NAME];

    rr_text_string(&path, path_of("/fd/", fd).buffer);
    if (rr_os_read_attribute(path.buffer, "system.sockprotoname", protocol, sizeof protocol) < 0) {
        (void)rr_os_read_link(scan->thread, path_of("fd/", fd).buffer, name, sizeof name);
        return strcmp(name, scan->name) != 0 ? RR_FD_KIND_CLOSED : RR_FD_KIND_HIDDEN;
    }
    if (rr_text_starts_with_any(protocol, protocols))
        return RR_FD_KIND_COPIES;
    strcat(strcpy(scan->name, "a socket of protocol "), protocol);
    return strcmp(protocol, "ALG") == 0 ? RR_FD_KIND_DIRECT : RR_FD_KIND_DEVICE;
}

rr_fd_kind_t rr_fd_classify(rr_fd_scan_t *scan, uint64_t fd)
{
    const rr_text_t path = path_of("fd/", fd);
    const long length = rr_os_read_link(scan->thread, path.buffer, scan->name, sizeof scan->name);
    const char *const anonymous = rr_text_after(scan->name, "anon_inode:");
    rr_os_stat_t facts;

    if (length < 0)
        return length == -ENOENT ? RR_FD_KIND_CLOSED : RR_FD_KIND_HIDDEN;
    if (anonymous != NULL && strcmp(anonymous, "[userfaultfd]") == 0)
        return RR_FD_KIND_USERFAULTFD;
    if (anonymous != NULL)
        return rr_text_starts_with_any(anonymous, anonymous_inodes) ? RR_FD_KIND_COPIES
                                                                    : RR_FD_KIND_DEVICE;
    if (rr_text_after(scan->name, "socket:") != NULL)
        return classify_socket(scan, fd);
    if (*scan->name != '/') /* a pipe or a namespace */
        return RR_FD_KIND_COPIES;
    if (rr_text_after(scan->name, "/dmabuf:") != NULL)
        return RR_FD_KIND_DEVICE;

    const int error = rr_os_stat(scan->thread, path.buffer, &facts);
    if (error != 0)
        return error == -ENOENT ? RR_FD_KIND_CLOSED : RR_FD_KIND_DIRECT;
    if (S_ISCHR(facts.mode))
        return classify_device(&facts);
    /* A disk takes SCSI commands by ioctl, however it was opened. */
    return S_ISBLK(facts.mode) || (S_ISREG(facts.mode) && !file_copies(scan, fd))
               ? RR_FD_KIND_DIRECT
               : RR_FD_KIND_COPIES;
}
