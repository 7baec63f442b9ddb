/* Makes the names of objects safe to print. */
#include "cli/store-names.h"

#include "os/compiler.h"

#include <rrmm/store.h>
#include <stdio.h>
#include <string.h>

/* The length of the printable character at `text`, in ASCII or UTF-8; 0 if there is none. */
static size_t printable_length(const unsigned char *text)
{
    if (*text < 0x80)
        return *text >= ' ' && *text != 0x7F && *text != '\\';
    const size_t length = *text < 0xC2 || *text > 0xF4 ? 0 : 2U + (*text >= 0xE0) + (*text >= 0xF0);
    if (length == 0)
        return 0;
    /* Below these lie the C1 controls, and the overlong forms of any control. */
    const unsigned least = *text == 0xC2 || *text == 0xE0 ? 0xA0 : *text == 0xF0 ? 0x90 : 0x80;
    /* Above these lie the surrogates, and the end of Unicode. */
    const unsigned most = *text == 0xED ? 0x9F : *text == 0xF4 ? 0x8F : 0xBF;
    for (size_t i = 1; i < length; i++)
        if (text[i] < (i == 1 ? least : 0x80) || text[i] > (i == 1 ? most : 0xBF))
            return 0;
    return length;
}

const char *rr_cli_escaped(const char *name)
{
    static const char plain[] = "\\\n\r\t", letters[] = "\\nrt";
    static char text[(RRMM_STORE_NAME_MAX + 1) * sizeof "\\377"];
    char *to = text;
    for (const char *from = name; *from != '\0' && from - name < RRMM_STORE_NAME_MAX;) {
        const size_t length = printable_length((const unsigned char *)from);
        const char *special = strchr(plain, *from);
        if (length != 0)
            to = mempcpy(to, from, length);
        else if (special != NULL)
            to += sprintf(to, "\\%c", letters[special - plain]);
        else
            to += sprintf(to, "\\%03o", (unsigned char)*from);
        from += rr_max(length, 1);
    }
    *to = '\0';
    return text;
}
