/* The parser of RRMM_OPTIONS. settings.sh tries the variable on a whole program. */
#include "malloc/options.h"
#include "check.h"

#include <signal.h>
#include <string.h>

#define MIB ((size_t)1 << 20)

static char complaints[1024];

static rr_options_t parse(const char *list)
{
    int ends[2];
    const int saved = dup(STDERR_FILENO);
    CHECK(pipe(ends) == 0 && dup2(ends[1], STDERR_FILENO) == STDERR_FILENO);
    const rr_options_t options = rr_options_parse(list);
    CHECK(dup2(saved, STDERR_FILENO) == STDERR_FILENO && close(ends[1]) == 0);
    const ssize_t length = read(ends[0], complaints, sizeof complaints - 1);
    CHECK(length >= 0 && close(ends[0]) == 0 && close(saved) == 0);
    complaints[length] = '\0';
    return options;
}

static void sizes_as_people_type_them(void)
{
    static const char *const lists[] = {
        "realtime=256M",       "realtime=256m",   "realtime=256MiB",
        "realtime=256MB",      "realtime= 256M ", " realtime = 256 mib",
        "realtime=262144k",    "realtime=0.25G",  "realtime=268435456",
        "realtime=268435456B", "REALTIME=256M,",  "realtime=1G,realtime=256M"};
    for (size_t i = 0; i < RR_COUNT(lists); i++) {
        CHECK_EQ(parse(lists[i]).realtime, 256 * MIB);
        CHECK(complaints[0] == '\0');
    }
}

static void switches(void)
{
    rr_options_t options = parse("stats=json, check=on");
    CHECK(options.stats && options.json && options.check && options.realtime == 0);
    options = parse("stats=json,stats=1,check=1,check=no");
    CHECK(options.stats && !options.json && !options.check);
    options = parse(" , ,");
    CHECK(!options.stats && !options.check && complaints[0] == '\0');
    CHECK(!parse(NULL).stats);
}

static void modes_and_their_settings(void)
{
    rr_options_t options = parse("");
    CHECK(options.huge == RR_HUGE_AUTO && options.protect.mode == RR_PROTECT_OFF && !options.pi);
    CHECK(options.protect.cpu_percent == 5 && options.profile_length == 0 &&
          options.profile_signal == 0);
    options = parse("huge=Never, protect=code, protect_cpu=20 %, protect_idle=0, harden=on, pi=1");
    CHECK(options.huge == RR_HUGE_NEVER && options.protect.mode == RR_PROTECT_CODE);
    CHECK(options.protect.cpu_percent == 20 && options.protect.idle_ms == 0 && options.harden &&
          options.pi);
    CHECK(options.protect.dma && options.protect.fatal && options.protect.log_length == 0);
    options = parse("protect_dma=0,protect_fatal=off,protect_log= syslog ,protect_monitor=1.af.2");
    CHECK(!options.protect.dma && !options.protect.fatal && options.protect.log_length == 6);
    CHECK(options.protect.tree.token == 0xAF && options.protect.tree.filters == 2);
    options = parse("protect=yes,huge=always,profile= Out=1.heap ,profile_rate=4k");
    CHECK(options.protect.mode == RR_PROTECT_ALL && options.huge == RR_HUGE_ALWAYS);
    CHECK(options.profile_length == 10 && memcmp(options.profile, "Out=1.heap", 10) == 0);
    CHECK(options.profile_rate == 4096 && complaints[0] == '\0');
}

static void signals_by_name_or_number(void)
{
    CHECK_EQ(parse("profile_signal=USR2").profile_signal, SIGUSR2);
    CHECK_EQ(parse("profile_signal=sigusr1").profile_signal, SIGUSR1);
    CHECK_EQ(parse("profile_signal=1").profile_signal, SIGHUP);
    CHECK_EQ(parse("profile_signal=RTMIN").profile_signal, SIGRTMIN);
    CHECK_EQ(parse("profile_signal=SIGRTMIN+3").profile_signal, SIGRTMIN + 3);
    CHECK_EQ(parse("profile_signal=50").profile_signal, 50);
}

static void each_bad_item_gets_one_line(void)
{
    static const char *const items[] = {"colour=1",
                                        "checks=1",
                                        "=1",
                                        "check=2",
                                        "check=",
                                        "stats=xml",
                                        "huge=1",
                                        "protect=all",
                                        "protect_cpu=0",
                                        "protect_cpu=101",
                                        "protect_cpu=2.5",
                                        "protect_idle=-1",
                                        "protect_dma=2",
                                        "protect_fatal=",
                                        "protect_monitor=1.2",
                                        "profile_rate=0",
                                        "profile_signal=KILL",
                                        "profile_signal=11",
                                        "profile_signal=RTMIN+99",
                                        "profile_signal=",
                                        "realtime=",
                                        "realtime=M",
                                        "realtime=-1M",
                                        "realtime=1X",
                                        "realtime=1MM",
                                        "realtime=1.5",
                                        "realtime=1.M",
                                        "realtime=1 2M",
                                        "realtime=0x10",
                                        "realtime=16777216T",
                                        "realtime=18446744073709551616"};
    for (size_t i = 0; i < RR_COUNT(items); i++) {
        char list[64];
        snprintf(list, sizeof list, "realtime=1M,%s,stats=1", items[i]);
        const rr_options_t options = parse(list);
        CHECK(options.realtime == MIB && options.stats && !options.check);
        CHECK(strncmp(complaints, "rrmm: ", 6) == 0 && strstr(complaints, items[i]) != NULL);
        CHECK(strchr(complaints, '\n')[1] == '\0');
    }
    parse("two\nlines=\033[2J");
    CHECK(strchr(complaints, '\n')[1] == '\0' && strchr(complaints, '\033') == NULL);
}

int main(void)
{
    RUN(sizes_as_people_type_them);
    RUN(switches);
    RUN(modes_and_their_settings);
    RUN(signals_by_name_or_number);
    RUN(each_bad_item_gets_one_line);
    return EXIT_SUCCESS;
}
