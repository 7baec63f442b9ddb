/* What a profiled process may go through. The first argument picks it. */
#include "../../rrmm.malloc/lib/probe.h"

#include <dlfcn.h>
#include <rrmm/malloc.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/stat.h>

static void *volatile last;

/* This process keeps 100 MiB, a forked child 50 more, and a program that it starts 30. */
static void tree(char *self)
{
    last = malloc(100 * MIB);
    CHECK(chdir("/") == 0);
    pid_t child = fork();
    if (child == 0) {
        last = malloc(50 * MIB);
        exit(0);
    }
    CHECK_EQ(child_status(child), 0);
    if ((child = fork()) == 0)
        execl(self, self, "leaf", NULL);
    CHECK_EQ(child_status(child), 0);
}

/* Sleeps in a read until its input ends. */
static void asleep(void)
{
    char byte;
    last = malloc(100 * MIB);
    CHECK(close(creat("ready", 0600)) == 0);
    CHECK_EQ(read(STDIN_FILENO, &byte, 1), 0);
}

static void *allocate_for_ever(void *rounds)
{
    for (uint64_t state = 1;; (*(atomic_size_t *)rounds)++) {
        errno = EDOM;
        free(malloc(random_size(&state, 16)));
        CHECK_EQ(errno, EDOM);
    }
    return NULL;
}

/* Signals land in a thread that is nearly always taking a sample, while this one forks. */
static void busy(void)
{
    static atomic_size_t rounds;
    const pthread_t thread = start_thread(allocate_for_ever, &rounds);
    for (int i = 1; i <= 30; i++) {
        char name[64];
        snprintf(name, sizeof name, "busy.%d.%d", getpid(), i);
        for (const size_t seen = rounds; rounds == seen;)
            usleep(100);
        CHECK_EQ(pthread_kill(thread, SIGUSR2), 0);
        const pid_t child = fork();
        if (child == 0)
            _exit(malloc(100) == NULL);
        CHECK_EQ(child_status(child), 0);
        while (access(name, F_OK) != 0)
            usleep(100);
    }
}

static void refusals(void)
{
    static char long_name[5000];
    memset(long_name, 'x', sizeof long_name - 1);
    last = malloc(100 * MIB);
    errno = EDOM;
    CHECK_EQ(rrmm_profile_write("absent/heap"), ENOENT);
    CHECK_EQ(rrmm_profile_write(""), ENOENT);
    CHECK_EQ(rrmm_profile_write("."), EISDIR);
    CHECK_EQ(rrmm_profile_write(long_name), ENAMETOOLONG);
    CHECK_EQ(errno, EDOM);

    struct stat before, after;
    CHECK(symlink("kept", "link") == 0 && rrmm_profile_write("link") == 0);
    CHECK(lstat("link", &after) == 0 && S_ISLNK(after.st_mode));
    CHECK(stat("kept", &before) == 0 && before.st_size > 100);
    CHECK(mkfifo("pipe", 0600) == 0);
    CHECK_EQ(rrmm_profile_write("pipe"), ENXIO);
    CHECK(setrlimit(RLIMIT_FSIZE, &(struct rlimit){100, 100}) == 0);
    CHECK_EQ(rrmm_profile_write("kept"), EFBIG);
    CHECK(stat("kept", &after) == 0 && after.st_size == before.st_size);
    _exit(0);
}

/* The second library takes the place of the first, with another size of frame at each address. */
static __attribute__((noinline)) void plugins(void)
{
    static const char *const names[] = {"./first.so", "./second.so"};
    for (size_t i = 0; i < opaque(COUNT(names)); i++) {
        void *plugin = dlopen(names[i], RTLD_NOW);
        CHECK(plugin != NULL);
        last = ((void *(*)(size_t))dlsym(plugin, "take"))(100 * MIB);
        dlclose(plugin);
    }
}

/* The call of librrmm, beside librrmm-malloc's. */
static int write_through(const char *library)
{
    last = malloc(100 * MIB);
    void *other = dlopen(library, RTLD_NOW);
    CHECK(other != NULL);
    int (*const call)(const char *) = (int (*)(const char *))dlsym(other, "rrmm_profile_write");
    CHECK(call != NULL && call != rrmm_profile_write);
    return call(NULL);
}

int main(int argc, char **argv)
{
    CHECK(argc >= 2);
    alarm(CASE_SECONDS);
    if (strcmp(argv[1], "tree") == 0)
        tree(argv[0]);
    else if (strcmp(argv[1], "leaf") == 0)
        last = malloc(30 * MIB);
    else if (strcmp(argv[1], "asleep") == 0)
        asleep();
    else if (strcmp(argv[1], "busy") == 0)
        busy();
    else if (strcmp(argv[1], "refusals") == 0)
        refusals();
    else if (strcmp(argv[1], "plugins") == 0)
        plugins();
    else if (strcmp(argv[1], "off") == 0)
        return rrmm_profile_write("off") != ENOTSUP;
    else
        return write_through(argv[1]);
    return 0;
}
