/* The kernel changes one bit through a pinned page, which no page table sees. The change must stay.
 * Cases with protect_dma=0 show that it would otherwise be taken for a flip.
 * test-link: malloc
 * test-needs: test -f "$top_builddir"/.libs/librrmm-malloc.so && $CC -E -include linux/fuse.h - */
#include "protect/monitor/pins.h"
#include "lib/protected.h"

#include <linux/fuse.h>
#include <linux/io_uring.h>
#include <pthread.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/uio.h>

#define NO_DMA  QUICK ",protect_dma=0"
#define DOUBTED .says = "if none does, set protect_dma=0"

static bool trusts_devices(void)
{
    const char *const options = getenv("RRMM_OPTIONS");

    return options != NULL && strstr(options, "protect_dma=0") != NULL;
}

/* Lets the monitor cover the page if it is going to, and gives it time to. */
static void await_verdict(const volatile char *page)
{
    if (trusts_devices())
        await_cover(page, PAGE);
    else
        AWAIT_SLOWLY(figure("device_bytes") != 0);
    await_passes(4);
}

static void check_outcome(const volatile char *byte)
{
    if (trusts_devices()) {
        AWAIT(*byte == 0x40);
    } else {
        check_no_faults();
        CHECK_EQ(*byte, 0x41);
    }
}

static const char *lacks_io_uring(void)
{
    const int ring = (int)syscall(SYS_io_uring_setup, 1, &(struct io_uring_params){0});

    close(ring);
    return ring < 0 ? "no io_uring" : lacks_tracking();
}

static void a_fixed_buffer_of_io_uring(void)
{
    volatile char *const buffer = memset(map(PAGE), 0x40, PAGE);
    struct io_uring_params parameters = {0};
    const int ring = (int)syscall(SYS_io_uring_setup, 1, &parameters);
    const int rights = PROT_READ | PROT_WRITE;
    char *const queue = mmap(NULL, PAGE, rights, MAP_SHARED, ring, IORING_OFF_SQ_RING);
    struct io_uring_sqe *const entry = mmap(NULL, PAGE, rights, MAP_SHARED, ring, IORING_OFF_SQES);
    int ends[2];

    CHECK(queue != MAP_FAILED && entry != MAP_FAILED && pipe(ends) == 0);
    CHECK_EQ(syscall(SYS_io_uring_register, ring, IORING_REGISTER_BUFFERS,
                     &(struct iovec){(void *)buffer, PAGE}, 1),
             0);
    await_verdict(buffer);
    *entry = (struct io_uring_sqe){
        .opcode = IORING_OP_READ_FIXED, .fd = ends[0], .addr = (uintptr_t)buffer + 9, .len = 1};
    *(volatile unsigned *)(void *)(queue + parameters.sq_off.tail) = 1;
    CHECK_EQ(write(ends[1], "\x41", 1), 1);
    CHECK_EQ(syscall(SYS_io_uring_enter, ring, 1, 1, IORING_ENTER_GETEVENTS, 0, 0), 1);
    check_outcome(buffer + 9);
}

static void which_is_undone_on_the_users_word(void)
{
    a_fixed_buffer_of_io_uring();
}

enum {
    IN_OWN_MEMORY = 1 << 14,
    WITHOUT_DESCRIPTOR = 1 << 15,
    REGISTERED_RING = 1 << 4
};

/* Older headers have no name for the last word of each table of offsets. */
static int make_hidden_ring(char *rings, char *entries, struct io_uring_params *parameters)
{
    const uint64_t addresses[] = {(uintptr_t)entries, (uintptr_t)rings};

    *parameters = (struct io_uring_params){.flags = IN_OWN_MEMORY | WITHOUT_DESCRIPTOR};
    memcpy((char *)(&parameters->sq_off + 1) - 8, &addresses[0], 8);
    memcpy((char *)(&parameters->cq_off + 1) - 8, &addresses[1], 8);
    return (int)syscall(SYS_io_uring_setup, 1, parameters);
}

static const char *lacks_hidden_rings(void)
{
    struct io_uring_params parameters;

    return make_hidden_ring(map(PAGE), map(PAGE), &parameters) < 0 ? "no such rings"
                                                                   : lacks_tracking();
}

static void a_ring_with_no_descriptor_and_no_mapping(void)
{
    struct io_uring_params parameters;
    char *const rings = map(PAGE);
    struct io_uring_sqe *const entry = (void *)map(PAGE);
    const int ring = make_hidden_ring(rings, (char *)entry, &parameters);

    *entry = (struct io_uring_sqe){.opcode = IORING_OP_NOP};
    *(volatile unsigned *)(void *)(rings + parameters.sq_off.tail) = 1;
    await_cover(rings, PAGE);
    CHECK_EQ(syscall(SYS_io_uring_enter, ring, 1, 0, REGISTERED_RING, 0, 0), 1);
    check_no_faults();
    CHECK_EQ(*(volatile unsigned *)(void *)(rings + parameters.cq_off.tail), 1);
}

static const char *lacks_aio(void)
{
    unsigned long context = 0;

    return syscall(SYS_io_setup, 1, &context) != 0 ? "no aio" : lacks_tracking();
}

/* What was covered before the doubt still is. */
static void coverage_returns_after_a_ring_is_gone(void)
{
    char *const old = covered_block(GROUP, 1);
    unsigned long context = 0;

    CHECK_EQ(syscall(SYS_io_setup, 1, &context), 0);
    AWAIT_SLOWLY(strstr(status_text(), "[aio]") != NULL);
    char *const young = fill(map(GROUP), GROUP, 2);
    check_repair(old, GROUP, 1);
    await_passes(4);
    CHECK(!is_armed(young, PAGE));
    CHECK_EQ(syscall(SYS_io_destroy, context), 0);
    await_cover(young, GROUP);
    check_repair(young, GROUP, 2);
}

/* A file of one page, whose reads wait for a byte from `go`. */
static void serve(int fuse, int started, int go)
{
    static char request[1 << 18], data[PAGE];

    memset(data, 0x40, sizeof data);
    data[9] = 0x41;
    for (const struct fuse_in_header *in = (void *)request;
         read(fuse, request, sizeof request) > 0;) {
        struct fuse_init_out init = {.major = 7, .minor = 31, .max_write = PAGE};
        struct fuse_attr_out attributes = {
            .attr = {.ino = 1, .size = PAGE, .mode = S_IFREG | 0444}};
        struct fuse_open_out opened = {.open_flags = FOPEN_DIRECT_IO};
        struct fuse_out_header out = {.unique = in->unique};
        struct iovec parts[2] = {{&out, sizeof out}};
        char byte;

        if (in->opcode == FUSE_INIT)
            parts[1] = (struct iovec){&init, sizeof init};
        else if (in->opcode == FUSE_GETATTR)
            parts[1] = (struct iovec){&attributes, sizeof attributes};
        else if (in->opcode == FUSE_OPEN)
            parts[1] = (struct iovec){&opened, sizeof opened};
        else if (in->opcode == FUSE_READ && write(started, "", 1) == 1 && read(go, &byte, 1) == 1)
            parts[1] = (struct iovec){data, sizeof data};
        else
            out.error = -ENOSYS;
        out.len = (uint32_t)(sizeof out + parts[1].iov_len);
        (void)!writev(fuse, parts, 2);
    }
}

static const char *lacks_fuse(void)
{
    const pid_t child = fork();

    if (child == 0)
        _exit(unshare(CLONE_NEWNS) != 0 || open("/dev/fuse", O_RDWR) < 0);
    return status_of(child) != 0 ? "it may not mount FUSE" : lacks_tracking();
}

static struct {
    int file, started[2], go[2];
    pid_t server;
    volatile char *buffer;
} slow;

static void open_slow_file(void)
{
    const int fuse = open("/dev/fuse", O_RDWR | O_CLOEXEC);
    char options[96];

    snprintf(options, sizeof options, "fd=%d,rootmode=100000,user_id=0,group_id=0", fuse);
    close(open("slow", O_CREAT | O_WRONLY, 0600));
    CHECK(unshare(CLONE_NEWNS) == 0 && mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0);
    CHECK(mount("slow", "slow", "fuse", 0, options) == 0);
    CHECK(pipe2(slow.started, O_CLOEXEC) == 0 && pipe2(slow.go, O_CLOEXEC) == 0);
    if ((slow.server = fork()) == 0) {
        alarm(300);
        serve(fuse, slow.started[1], slow.go[0]);
        _exit(0);
    }
    close(fuse);
    CHECK((slow.file = open("slow", O_RDONLY | O_CLOEXEC)) >= 0);
    slow.buffer = memset(map(PAGE), 0x40, PAGE);
}

static void *read_slowly(void *unused)
{
    CHECK_EQ(read(slow.file, (void *)slow.buffer, PAGE), PAGE);
    return unused;
}

/* The server is busy meanwhile, so closing must not wait for it: the first close finds that out. */
static void run_slow_read(bool replaces_descriptor)
{
    pthread_t reader;
    char byte;

    open_slow_file();
    close(dup(slow.file));
    CHECK_EQ(pthread_create(&reader, NULL, read_slowly, NULL), 0);
    CHECK_EQ(read(slow.started[0], &byte, 1), 1);
    if (replaces_descriptor) {
        CHECK_EQ(dup2(STDIN_FILENO, slow.file), slow.file);
        sleep(RR_PIN_LINGER / RR_SECOND + 1); /* so that the monitor forgets the descriptor */
    }
    await_verdict(slow.buffer);
    CHECK(write(slow.go[1], "", 1) == 1 && pthread_join(reader, NULL) == 0);
    check_outcome(slow.buffer + 9);
    if (!trusts_devices()) { /* a descriptor alone is no obstacle */
        await_cover(slow.buffer, PAGE);
        CHECK_EQ(slow.buffer[9], 0x41);
    }
    kill(slow.server, SIGKILL);
}

static void a_slow_direct_read(void)
{
    run_slow_read(false);
}

static void one_whose_descriptor_is_replaced(void)
{
    run_slow_read(true);
}

static void which_is_undone_too(void)
{
    run_slow_read(false);
}

static const char *lacks_direct_io(void)
{
    const int fd = open("direct", O_RDWR | O_CREAT | O_DIRECT, 0600);

    close(fd);
    return fd < 0 ? "this file system has no direct I/O" : lacks_tracking();
}

static void *read_for_ever(void *unused)
{
    const int fd = open("direct", O_RDWR | O_DIRECT);
    char *const buffer = fill(map(2 * PAGE), PAGE, 1);

    fill(buffer + PAGE, PAGE, 2);
    CHECK_EQ(write(fd, buffer, 2 * PAGE), 2 * PAGE);
    for (size_t turn = 0;; turn++)
        CHECK(pread(fd, buffer, PAGE, (off_t)(turn % 2 * PAGE)) == PAGE &&
              holds(buffer, PAGE, 1 + turn % 2));
    return unused;
}

static void a_program_that_reads_directly_all_the_time_is_covered(void)
{
    pthread_t reader;

    CHECK_EQ(pthread_create(&reader, NULL, read_for_ever, NULL), 0);
    check_repair(covered_block(GROUP, 3), GROUP, 3);
}

MAIN(CASE(a_fixed_buffer_of_io_uring, QUICK, DOUBTED, .lacks = lacks_io_uring),
     CASE(which_is_undone_on_the_users_word, NO_DMA, .lacks = lacks_io_uring),
     CASE(a_ring_with_no_descriptor_and_no_mapping, QUICK, .lacks = lacks_hidden_rings),
     CASE(coverage_returns_after_a_ring_is_gone, QUICK, DOUBTED, .lacks = lacks_aio),
     CASE(a_slow_direct_read, QUICK, .lacks = lacks_fuse),
     CASE(one_whose_descriptor_is_replaced, QUICK, .lacks = lacks_fuse),
     CASE(which_is_undone_too, NO_DMA, .lacks = lacks_fuse),
     CASE(a_program_that_reads_directly_all_the_time_is_covered, QUICK, .lacks = lacks_direct_io))
