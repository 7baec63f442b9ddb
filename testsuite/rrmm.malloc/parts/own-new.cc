/* A program that replaces only the plain new and delete gets them for the other forms too, as the
 * standard says. Run by linking.sh. */
#include "check.h"

#include <new>

/* clang declares the sized forms only when asked to. */
void operator delete(void *, size_t) noexcept;
void operator delete[](void *, size_t) noexcept;

alignas(16) static char storage[64];
static volatile int live;

void *operator new(size_t)
{
    live++;
    return storage;
}

void operator delete(void *block) noexcept
{
    live -= block == storage;
}

int main()
{
    live = 0;
    void *volatile blocks[] =
        {operator new[](8), operator new(8, std::nothrow), operator new[](8, std::nothrow)};
    CHECK_EQ(live, 3);
    operator delete[](blocks[0]);
    operator delete(blocks[1], 8);
    operator delete[](blocks[2], 8);
    CHECK_EQ(live, 0);
}
