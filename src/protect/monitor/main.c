/* The program that a protected process executes to start its monitor. */
#include "os/daemon.h"
#include "os/process.h"
#include "os/socket.h"
#include "protect/monitor/monitor.h"

#include <string.h>
#include <unistd.h>

int main(void)
{
    static const char usage[] = "rrmm-monitor: only rrmm starts this; see rrmm-protect(7)\n";
    rr_peer_t peer;

    if (rr_socket_peer(RR_DAEMON_FD, &peer) == 0)
        rr_monitor_main();
    (void)rr_os_write(STDERR_FILENO, usage, strlen(usage));
    return 2;
}
