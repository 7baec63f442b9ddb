#!/bin/sh
# Another library may wrap mmap, mremap and ioctl, and use thread-local variables to do so.
# shellcheck source=testsuite/rrmm.protect/lib/service.sh
. "${top_srcdir:?}/testsuite/rrmm.protect/lib/service.sh"

cat >wrap.c <<'END'
#include <stddef.h>
#include <sys/syscall.h>
#include <sys/types.h>
#include <unistd.h>
__thread long maps, others;
void *mmap(void *at, size_t size, int rights, int flags, int fd, off_t offset)
{
    maps++;
#ifdef SYS_mmap2
    return (void *)syscall(SYS_mmap2, at, size, rights, flags, fd, (long)(offset / 4096));
#else
    return (void *)syscall(SYS_mmap, at, size, rights, flags, fd, offset);
#endif
}
void *mremap(void *at, size_t size, size_t new_size, int flags, void *to)
{
    others++;
    return (void *)syscall(SYS_mremap, at, size, new_size, flags, to);
}
int ioctl(int fd, unsigned long command, void *argument)
{
    others++;
    return (int)syscall(SYS_ioctl, fd, command, argument);
}
END
cat >main.c <<'END'
#define _GNU_SOURCE
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
extern __thread long maps, others;
int main(void)
{
    const long before = others;
    void *start = mmap(NULL, 4096, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (mremap(start, 4096, 8192, MREMAP_MAYMOVE) != MAP_FAILED && ioctl(-1, 0) < 0 && maps != 0)
        printf("%ld wrapped\n", others - before);
}
END
$CC -shared -fPIC -o libwrap.so wrap.c
$CC -o main main.c "$PWD/libwrap.so"
expect 'its wrappers are still called' 0 '^2 wrapped' rrmm run --protect ./main

# Here the monitor starts from a copy of the program.
library=$top_builddir/.libs/librrmm-malloc.so
RRMM_OPTIONS=$RRMM_OPTIONS,protect=1 LD_PRELOAD="$library $PWD/libwrap.so" \
    ./service one.running wait >one.out &
job=$!
await_service one
await is_covered
flip_pages 0 1
expect 'and protection works' 0 RIGHT stop_service one $job
