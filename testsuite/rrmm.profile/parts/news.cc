// Leaks 40 MiB through each form of new.
#include <new>

#define SITE extern "C" __attribute__((noinline)) void

struct plain {
    char bytes[40 << 20];
};
struct alignas(256) aligned {
    char bytes[40 << 20];
};

static void *volatile last;

// NOLINTBEGIN(clang-analyzer-cplusplus.NewDeleteLeaks): the leaks are meant
SITE by_new()
{
    last = new plain;
}

SITE by_array()
{
    last = new plain[1];
}

SITE by_aligned()
{
    last = new aligned;
}

SITE by_nothrow()
{
    last = new (std::nothrow) plain;
}
// NOLINTEND(clang-analyzer-cplusplus.NewDeleteLeaks)

int main()
{
    by_new();
    by_array();
    by_aligned();
    by_nothrow();
}
