/* Makes the names of objects safe to print. */
#include "cli/store-names.h"

#include "os/text.h"

#include <rrmm/store.h>
#include <stdio.h>
#include <string.h>

const char *rr_cli_escaped(const char *name)
{
    static const char specials[] = "\\\n\r\t", letters[] = "\\nrt";
    static char text[(RRMM_STORE_NAME_MAX + 1) * sizeof "\\377"];
    char *to = text;
    for (const char *from = name; *from != '\0' && from - name < RRMM_STORE_NAME_MAX;) {
        const size_t length = *from != '\\' ? rr_text_printable_length(from) : 0;
        const char *special = strchr(specials, *from);
        if (length != 0)
            to = mempcpy(to, from, length);
        else if (special != NULL)
            to += sprintf(to, "\\%c", letters[special - specials]);
        else
            to += sprintf(to, "\\%03o", (unsigned char)*from);
        from += rr_max(length, 1);
    }
    *to = '\0';
    return text;
}
