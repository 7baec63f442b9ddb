/* Takes steps with plugins that are built from plugin.c, in the order of its arguments. */
#include "check.h"

#include <dlfcn.h>
#include <string.h>

static void *volatile last;

int main(int argc, char **argv)
{
    void *plugin = NULL;
    for (int i = 1; i < argc; i++) {
        const char *step = argv[i];
        if (strcmp(step, "open") == 0)
            CHECK((plugin = dlopen(argv[++i], RTLD_NOW)) != NULL);
        else if (strcmp(step, "close") == 0)
            CHECK(plugin != NULL && dlclose(plugin) == 0);
        else if (strcmp(step, "cd") == 0)
            CHECK(chdir(argv[++i]) == 0);
        else if (strcmp(step, "replace") == 0)
            CHECK(rename("new.so", argv[++i]) == 0);
        else
            last = ((void *(*)(size_t))dlsym(plugin, step))(40 << 20);
    }
    return 0;
}
