/* /proc says where a sleeping thread waits, and in which call. Of a running thread it gives only
 * counters, which can show that the call it was in has ended. */
#include "protect/monitor/readers.h"

#include "os/call.h"
#include "os/remote.h"
#include "os/text.h"

#include <errno.h>

enum {
    DECIMAL = 10,
    HEX = 16,
    MIN_TICKS = 3 /* the kernel's split of time between user and system is an estimate */
};

/* Kernel functions in which no thread holds a pin. Kernel TLS does, but only while a crypto engine
 * processes one record. */
static const char harmless_waits[] =
    "futex_ __futex_wait ep_poll do_epoll_wait do_poll do_sys_poll "
    "do_select poll_schedule hrtimer_nanosleep do_nanosleep "
    "do_sigtimedwait sigsuspend __do_sys_pause do_wait pipe_ "
    "anon_pipe_ unix_stream_ inet_csk_accept wait_woken "
    "sk_wait_data __skb_wait_for_more_packets eventfd_ timerfd_ signalfd_ userfaultfd_ inotify_ "
    "do_semtimedop __do_semtimedop do_msgrcv wq_sleep fuse_dev_do_read";

typedef struct {
    rr_client_t *client;
    rr_fd_scan_t *descriptors;
    int threads;
    bool has_direct, is_incomplete, has_ring;
} search_t;

typedef enum {
    CALL_OTHER,
    CALL_READ, /* may wait for a direct read, unless its first argument is known to copy */
    CALL_RING  /* of io_uring */
} call_kind_t;

static call_kind_t classify_call(uint64_t number)
{
    static const long reads[] = {SYS_read,     SYS_readv,     SYS_pread64,  SYS_preadv,
                                 SYS_preadv2,  SYS_ioctl,     SYS_recvfrom, SYS_recvmsg,
                                 SYS_recvmmsg, SYS_io_destroy};

    for (size_t i = 0; i < RR_COUNT(reads); i++)
        if (number == (uint64_t)reads[i])
            return CALL_READ;
    return number == RR_SYS_IO_URING_ENTER ? CALL_RING : CALL_OTHER;
}

/* The descriptor may have been closed or replaced during the call, so a wait for a disk or a FUSE
 * server counts whatever the number now names. */
static bool may_be_reading(search_t *search, int thread)
{
    char wait[64], line[512] = "";

    rr_proc_read_line(thread, "wchan", wait, sizeof wait);
    if (rr_text_starts_with_any(wait, harmless_waits))
        return false;
    if (search->client->may_trace)
        rr_proc_read_line(thread, "syscall", line, sizeof line);

    const char *at = line;
    const bool is_in_call = *line >= '0' && *line <= '9';
    const call_kind_t call = classify_call(rr_text_parse_number(&at, DECIMAL));
    if (*line == '-' || (is_in_call && call == CALL_OTHER))
        return false;
    if ((is_in_call && call == CALL_RING) || rr_text_after(wait, "io_cqring_wait") != NULL)
        return search->has_ring = true;
    if (is_in_call && (at = rr_text_after(at, " 0x")) != NULL) {
        const rr_fd_kind_t kind =
            rr_fd_classify(search->descriptors, (uint32_t)rr_text_parse_number(&at, HEX));

        if (kind != RR_FD_KIND_COPIES && kind != RR_FD_KIND_USERFAULTFD)
            return true;
    } else if (search->has_direct) {
        return true;
    }
    rr_proc_read_line(thread, "stat", line, sizeof line);
    return *rr_proc_stat_field(line, RR_STAT_STATE) == 'D' ||
           rr_text_starts_with_any(wait, "request_wait_answer fuse_");
}

/* False if the thread has ended. */
static bool take_counters(int thread, rr_reader_t *reader)
{
    char line[512];

    (void)rr_proc_field(thread, "io", "syscr:", DECIMAL, &reader->reads);
    rr_proc_read_line(thread, "stat", line, sizeof line);

    const char *at = rr_proc_stat_field(line, RR_STAT_USER_TIME);
    const char state = *rr_proc_stat_field(line, RR_STAT_STATE);
    reader->user_time = rr_text_parse_number(&at, DECIMAL);
    reader->system_time = rr_text_parse_number(&at, DECIMAL);
    return state != '\0' && state != 'Z' && state != 'X';
}

/* A read is counted as it returns. */
static bool has_left_its_call(const rr_reader_t *before, const rr_reader_t *now)
{
    const uint64_t user_time = now->user_time - before->user_time;

    return now->reads != before->reads ||
           (user_time >= MIN_TICKS && user_time > now->system_time - before->system_time);
}

static bool is_reader(search_t *search, rr_reader_t *reader)
{
    rr_text_t name = {.fd = -1};

    rr_text_number(&name, reader->thread, 0);
    const int thread = rr_os_open(search->threads, name.buffer, O_RDONLY | O_DIRECTORY);
    const bool found =
        thread >= 0 && may_be_reading(search, thread) && take_counters(thread, reader);

    search->is_incomplete |= thread < 0 && thread != -ENOENT && thread != -ESRCH;
    rr_os_close(thread);
    return found;
}

static bool add_if_reader(void *context, const char *name, uint32_t thread)
{
    search_t *const search = context;
    rr_client_t *const client = search->client;
    rr_reader_t reader = {.thread = thread};

    (void)name;
    if (!is_reader(search, &reader))
        return true;
    if (client->pins.reader_count < RR_MAX_READERS)
        client->pins.readers[client->pins.reader_count++] = reader;
    else
        search->is_incomplete = true;
    return !search->is_incomplete;
}

static void follow_readers(search_t *search)
{
    rr_client_t *const client = search->client;
    const size_t count = rr_min(client->pins.reader_count, RR_MAX_READERS);

    client->pins.reader_count = 0;
    for (size_t i = 0; i < count; i++) {
        const rr_reader_t before = client->pins.readers[i];
        rr_reader_t now = before;

        if (is_reader(search, &now) && !has_left_its_call(&before, &now))
            client->pins.readers[client->pins.reader_count++] = before;
    }
}

rr_readers_t rr_readers_examine(rr_client_t *client, rr_fd_scan_t *descriptors, bool has_direct)
{
    search_t search = {
        client, descriptors,
        rr_os_open(client->config.fds[RR_FD_DIRECTORY], "task", O_RDONLY | O_DIRECTORY),
        .has_direct = has_direct};

    if (client->pins.reader_count != 0 && search.threads >= 0)
        follow_readers(&search);
    else if (rr_os_each_numeric_entry(search.threads, add_if_reader, &search) != 0)
        search.is_incomplete = true;
    rr_os_close(search.threads);
    if (search.is_incomplete || search.has_ring)
        client->pins.reader_count = 0;
    return search.has_ring                                          ? RR_READERS_RING
           : search.is_incomplete || client->pins.reader_count != 0 ? RR_READERS_PENDING
                                                                    : RR_READERS_NONE;
}
