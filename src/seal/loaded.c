/* Compares an object's program headers with the process's mappings. */
#include "seal/loaded.h"

#include "os/memory.h"
#include "os/patch.h"

#include <string.h>

static bool read_headers(int memory, uintptr_t base, struct rr_image *image,
                         rr_elf_header_t *headers)
{
    ElfW(Ehdr) file;

    if (rr_os_peek(memory, &file, base, sizeof file) != 0 ||
        memcmp(file.e_ident, ELFMAG, SELFMAG) != 0 || file.e_phentsize != sizeof *headers ||
        file.e_phnum > RR_LOADED_HEADERS ||
        rr_os_peek(memory, headers, base + file.e_phoff, file.e_phnum * sizeof *headers) != 0)
        return false;
    for (size_t i = 0; i < file.e_phnum; i++) {
        if (headers[i].p_type == PT_LOAD) {
            *image = (struct rr_image){base - (headers[i].p_vaddr - headers[i].p_offset), headers,
                                       file.e_phnum};
            return headers[i].p_offset < rr_os_page_size();
        }
    }
    return false;
}

/* Empty if there is none. */
static struct rr_segment relocated_part(const struct rr_image *image)
{
    struct rr_segment segment;

    for (size_t i = 0; i < image->count; i++)
        if (image->headers[i].p_type == PT_GNU_RELRO && rr_segment_of(image, i, &segment))
            return segment;
    return (struct rr_segment){0};
}

/* Whether the last byte of each segment is mapped as the loader leaves it.  A file that the program
 * has merely mapped fails this. */
static bool is_mapped(int file, const struct rr_loaded *object, const struct rr_image *image)
{
    const struct rr_segment relro = relocated_part(image);
    struct rr_maps maps = {.fd = file};
    struct rr_mapping mapping = {0};
    bool told = false;

    for (size_t i = 0; i < image->count; i++) {
        const rr_elf_header_t *const load = &image->headers[i];
        const uintptr_t last = image->bias + load->p_vaddr + load->p_filesz - 1;

        if (load->p_type != PT_LOAD || load->p_filesz == 0 || (load->p_flags & PF_R) == 0)
            continue;
        if (mapping.end <= last && !rr_maps_seek(&maps, last, &mapping))
            return false;

        const bool writable = (load->p_flags & PF_W) != 0 && last - relro.start >= relro.size;
        const uint64_t offset = mapping.offset + (last - mapping.start);
        if (mapping.start > last || !rr_loaded_maps(object, &mapping) ||
            offset != load->p_offset + load->p_filesz - 1 || mapping.writable != writable ||
            ((load->p_flags & PF_X) != 0 && !mapping.executable))
            return false;
        told = told || mapping.writable || mapping.executable || offset != last - object->base;
    }
    return told;
}

static bool relocates_code(int memory, const struct rr_image *image)
{
    for (size_t i = 0; i < image->count; i++) {
        const rr_elf_header_t *const header = &image->headers[i];
        ElfW(Dyn) entry;

        for (size_t at = 0; header->p_type == PT_DYNAMIC && at < header->p_filesz;
             at += sizeof entry)
            if (rr_os_peek(memory, &entry, image->bias + header->p_vaddr + at, sizeof entry) != 0 ||
                entry.d_tag == DT_TEXTREL ||
                (entry.d_tag == DT_FLAGS && (entry.d_un.d_val & DF_TEXTREL) != 0))
                return true;
    }
    return false;
}

/* The loader's last act is to protect the relocated data.  Where there is none, nothing shows
 * whether it has yet to write to the code. */
static bool is_relocated(const struct rr_loaded_files *files, const struct rr_loaded *object,
                         const struct rr_image *image)
{
    const struct rr_segment relro = relocated_part(image);

    return relro.size != 0 ? rr_loaded_is_read_only(files, object, relro.start, relro.size)
                           : !relocates_code(files->memory, image);
}

/* The first look keeps the flag off the program's own mappings.  Only what is seen after the flag
 * is set counts: for as long as the flag stays, it was all seen of one object. */
bool rr_loaded_adopt(const struct rr_loaded_files *files, const struct rr_loaded *object,
                     struct rr_image *image, rr_elf_header_t headers[RR_LOADED_HEADERS])
{
    for (int look = 0; look < 2; look++)
        if ((look == 1 && !rr_os_flag_page(object->base)) ||
            !read_headers(files->memory, object->base, image, headers) ||
            !is_mapped(files->maps, object, image))
            return false;
    return is_relocated(files, object, image);
}

bool rr_loaded_has_stayed(const struct rr_loaded_files *files, const struct rr_loaded *object)
{
    struct rr_maps smaps = {.fd = files->smaps};
    struct rr_mapping mapping;

    return rr_maps_seek(&smaps, object->base, &mapping) && mapping.start == object->base &&
           rr_loaded_maps(object, &mapping) && rr_maps_is_flagged(&smaps);
}

bool rr_loaded_is_read_only(const struct rr_loaded_files *files, const struct rr_loaded *object,
                            uintptr_t start, size_t size)
{
    struct rr_maps maps = {.fd = files->maps};
    struct rr_mapping mapping;

    for (uintptr_t at = start; at < start + size; at = mapping.end)
        if (!rr_maps_seek(&maps, at, &mapping) || mapping.start > at || mapping.writable ||
            !rr_loaded_maps(object, &mapping))
            return false;
    return true;
}
