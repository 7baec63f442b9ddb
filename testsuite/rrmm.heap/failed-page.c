/* A page that fails with SIGBUS is replaced and rebuilt. The kernel's poisoning is simulated: by a
 * queued signal with the real code, and by a page beyond the end of a file, which faults in the
 * middle of a call as a poisoned one would. */
#include "scene.h"

#include <signal.h>
#include <sys/syscall.h>

enum {
    PAGES = 16,
    TMR_PAGES = 2
};

static unsigned char *buffer;
static size_t page, size;
static volatile int signals, outcome;

static void on_bus_error(int signal, siginfo_t *info, void *context)
{
    (void)signal, (void)context;
    signals++;
    outcome =
        rrmm_heap_replace_page(buffer, size, info->si_addr,
                               info->si_code == BUS_MCEERR_AO ? (size_t)1 << info->si_addr_lsb : 0);
    CHECK(outcome == 0 || outcome == ESTALE);
}

static void poison(void *address)
{
    const int fd = (int)syscall(SYS_memfd_create, "empty", 0);

    CHECK(fd >= 0);
    CHECK(mmap(address, page, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, fd, 0) == address);
    CHECK_EQ(close(fd), 0);
    signals = 0;
}

static void announce(void *address)
{
    siginfo_t info = {.si_signo = SIGBUS, .si_code = BUS_MCEERR_AO};

    info.si_addr = address;
    info.si_addr_lsb = (short)rr_log2(page);
    CHECK_EQ(syscall(SYS_rt_tgsigqueueinfo, getpid(), syscall(SYS_gettid), SIGBUS, &info), 0);
}

static void any_page_may_fail_under_a_call(void)
{
    for (size_t at = 0; at < size; at += page) {
        scene_t scene = scene_in(buffer, size, RRMM_HEAP_SINGLE_THREAD, at);

        scene_excuse(&scene, at, at + page);
        poison(buffer + at);
        (void)rrmm_heap_check(scene.model.heap);
        (void)*(volatile unsigned char *)(buffer + at); /* if it holds no bookkeeping */
        CHECK(signals == 1 && outcome == (at == 0 ? ESTALE : 0));
        if (outcome == ESTALE)
            CHECK_EQ(rrmm_heap_attach(&scene.model.heap, buffer, size, 0), 0);
        CHECK(rrmm_scrub(scene.model.heap, SIZE_MAX) == 0 || scene_may_lose(&scene));
        scene_judge(&scene);
    }
}

/* With its scrub, the object is ready for the next page. */
static void check_tmr(bool announced)
{
    static unsigned char bytes[TMR_PAGES * SCENE_PAGE];
    rrmm_heap_t *heap = heap_in(buffer, size, RRMM_HEAP_SINGLE_THREAD);
    rrmm_safe_t object;

    CHECK(rrmm_heap_alloc(heap, page) != NULL);
    CHECK_EQ(rrmm_safe_alloc_ex(heap, sizeof bytes, RRMM_ECC_TMR, &object), 0);
    CHECK_EQ(rrmm_safe_write(heap, object, 0, memset(bytes, 7, sizeof bytes), sizeof bytes), 0);
    const size_t first = rr_align_up((size_t)rr_handle_offset(object.bits), page);
    for (size_t at = first; at < first + 3 * sizeof bytes; at += page) {
        poison(buffer + at);
        if (announced)
            announce(buffer + at + 100);
        CHECK_EQ(rrmm_safe_read(heap, object, 0, memset(bytes, 0, sizeof bytes), sizeof bytes), 0);
        CHECK(is_filled(bytes, sizeof bytes, 7));
        CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
        CHECK(signals == 1 && outcome == 0);
    }
    CHECK_EQ(rrmm_heap_check(heap), 0);
}

static void a_tmr_object_is_read_through_a_failed_page(void)
{
    check_tmr(false);
}

static void a_page_may_be_announced_before_it_is_touched(void)
{
    check_tmr(true);
}

/* msync refuses to invalidate a locked page. */
static void a_locked_heap_stays_locked(void)
{
    rrmm_heap_t *heap = heap_in(buffer, 4 * page, RRMM_HEAP_LOCKED);

    errno = EDOM;
    CHECK_EQ(rrmm_heap_replace_page(buffer, 4 * page, buffer + page, 0), 0);
    CHECK_EQ(errno, EDOM);
    CHECK(msync(buffer + page, 1, MS_INVALIDATE) != 0 && errno == EBUSY);
    rrmm_heap_destroy(heap);
}

static void no_byte_outside_the_buffer_is_replaced(void)
{
    memset(buffer, 1, size);
    CHECK_EQ(rrmm_heap_replace_page(buffer + page, 2 * page, buffer, 0), ERANGE);
    CHECK_EQ(rrmm_heap_replace_page(buffer, 2 * page, buffer + 2 * page, 0), ERANGE);
    CHECK_EQ(rrmm_heap_replace_page(buffer + 16, 2 * page, buffer + 16, 0), ERANGE);
    CHECK_EQ(rrmm_heap_replace_page(buffer + 16, 2 * page, buffer + 2 * page, 0), ERANGE);
    CHECK_EQ(rrmm_heap_replace_page(buffer, size, buffer, 2 * size), ERANGE);
    CHECK_EQ(rrmm_heap_replace_page(buffer, size, buffer, 3 * page), EINVAL);
    CHECK_EQ(rrmm_heap_replace_page(NULL, size, buffer, 0), EINVAL);
    CHECK(is_filled(buffer, size, 1));
}

int main(void)
{
    if (is_emulated())
        skip_test("qemu may give SIGBUS a wrong address");
    page = (size_t)sysconf(_SC_PAGESIZE);
    size = PAGES * page;
    buffer = fenced_buffer(size);
    CHECK_EQ(sigaction(SIGBUS,
                       &(struct sigaction){.sa_sigaction = on_bus_error, .sa_flags = SA_SIGINFO},
                       NULL),
             0);
    RUN(no_byte_outside_the_buffer_is_replaced);
    RUN(any_page_may_fail_under_a_call);
    const bool small = page == SCENE_PAGE;
    RUN_IF(small, "large pages", a_tmr_object_is_read_through_a_failed_page);
    RUN_IF(small, "large pages", a_page_may_be_announced_before_it_is_touched);
    RUN_IF(small, "large pages", a_locked_heap_stays_locked);
    return 0;
}
