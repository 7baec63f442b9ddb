/* Finds the ELF object that contains a code address, and tests whether a data address is
 * readable. */
#include "os/stack.h"

#include "os/process.h"

#include <dlfcn.h>
#include <errno.h>
#include <link.h>
#include <signal.h>
#include <sys/auxv.h>
#include <sys/syscall.h>
#include <unistd.h>

uintptr_t rr_os_program_headers(void)
{
    return getauxval(AT_PHDR);
}

#ifdef DLFO_EH_SEGMENT_TYPE

/* From glibc 2.35 on, this takes no lock. It crashes if called while its own table is allocated. */
bool rr_os_find_code(uintptr_t pc, rr_code_t *code)
{
    struct dl_find_object found;
    if (!rr_os_libc_is_ready() || _dl_find_object((void *)pc, &found) != 0)
        return false;
    *code = (rr_code_t){.start = (uintptr_t)found.dlfo_map_start,
                        .end = (uintptr_t)found.dlfo_map_end,
                        .unwind_table = found.dlfo_eh_frame,
                        .name = found.dlfo_link_map->l_name,
                        .bias = found.dlfo_link_map->l_addr};
    /* For the program, the range may be that of one segment. */
    const uintptr_t first = *code->name == '\0' ? rr_os_program_headers() : code->start;
    code->first_page = rr_align_down(first, RR_MIN_PAGE_SIZE);
    return true;
}

#else

/* `data` is an rr_code_t, whose `start` is the address to find. */
static int search_object(struct dl_phdr_info *object, size_t size, void *data)
{
    const uintptr_t headers = (uintptr_t)object->dlpi_phdr;
    rr_code_t *code = data;
    rr_code_t found = {.name = headers == rr_os_program_headers() ? "" : object->dlpi_name,
                       .bias = object->dlpi_addr,
                       .first_page = rr_align_down(headers, RR_MIN_PAGE_SIZE)};
    (void)size;
    for (size_t i = 0; i < object->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &object->dlpi_phdr[i];
        const uintptr_t start = object->dlpi_addr + segment->p_vaddr;
        if (segment->p_type == PT_GNU_EH_FRAME) {
            found.unwind_table = (const uint8_t *)start;
        } else if (segment->p_type == PT_LOAD && code->start - start < segment->p_memsz) {
            found.start = start;
            found.end = start + segment->p_memsz;
        }
    }
    if (found.end != 0)
        *code = found;
    return found.end != 0;
}

bool rr_os_find_code(uintptr_t pc, rr_code_t *code)
{
    *code = (rr_code_t){.start = pc};
    return dl_iterate_phdr(search_object, code) != 0;
}

#endif

/* rt_sigprocmask reads the signal set before it rejects the invalid command, so it tests the
 * address and changes nothing. Every sandbox allows this call, since libc makes it. */
bool rr_os_can_read(uintptr_t address)
{
    enum {
        NO_COMMAND = -1
    };
    const int saved = errno;
    const bool readable =
        address != 0 &&
        syscall(SYS_rt_sigprocmask, NO_COMMAND, address, NULL, (size_t)_NSIG / 8) != 0 &&
        errno != EFAULT;
    errno = saved;
    return readable;
}
