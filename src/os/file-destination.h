/* The destination of a copy, which may exist. As with cp(1), only its contents are to change. Each
 * call returns 0 or an errno value, and may be a cancellation point. */
#ifndef RR_OS_FILE_DESTINATION_H
#define RR_OS_FILE_DESTINATION_H

#include "os/file.h"

/* Opens what `path` leads to as RR_FILE_REPLACE: ENOENT if there is nothing, and EINVAL if it is
 * the file `source_file`, or not a regular file. */
int rr_destination_open(rr_file_t *old, const char *path, const rr_file_t *source_file);

/* rr_file_create_temporary, in the directory of the file that `path` leads to. Returns EXDEV if
 * `path` names a descriptor, as /dev/stdout does. */
int rr_destination_create_temporary(rr_file_t *temporary, const char *path);

/* rr_file_create_temporary, in the directory for temporary files. */
int rr_destination_create_in_tmpdir(rr_file_t *temporary);

/* Atomically renames a file from rr_destination_create_temporary to where `path` leads, with the
 * owner, group, mode and extended attributes of `old`, which may be NULL. The old file stays if a
 * new one would not be equivalent: EMLINK if it has several hard links or none, EXDEV if it is a
 * mount point, and EPERM if the process may not give the new file those attributes or that name. */
int rr_destination_replace(rr_file_t *temporary, const char *path, const rr_file_t *old);

#endif
