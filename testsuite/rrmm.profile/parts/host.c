/* Takes steps with plugins that are built from plugin.c, in the order of its arguments. */
#include "check.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <signal.h>
#include <string.h>

static void *volatile last;

enum {
    PLUGIN_FD = 3
};

/* Closing any descriptor of a file would drop the lock. */
static void dump_with_a_lock(void)
{
    struct flock lock = {.l_type = F_WRLCK};
    CHECK(fcntl(PLUGIN_FD, F_SETLK, &lock) == 0 && raise(SIGUSR2) == 0);
    CHECK(fcntl(PLUGIN_FD, F_OFD_GETLK, &lock) == 0 && lock.l_type == F_WRLCK);
}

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
        else if (strcmp(step, "reuse") == 0)
            CHECK(dup2(STDIN_FILENO, PLUGIN_FD) == PLUGIN_FD);
        else if (strcmp(step, "lock") == 0)
            dump_with_a_lock();
        else
            last = ((void *(*)(size_t))dlsym(plugin, step))(40 << 20);
    }
    return 0;
}
