/* Every form of new and delete is ours, and fails as the standard says. Run by linking.sh. */
#include "check.h"

#include <cstdint>
#include <new>
#include <rrmm/malloc.h>

#pragma weak rrmm_stats

/* clang declares the sized forms only when asked to. */
void operator delete(void *, size_t) noexcept;
void operator delete[](void *, size_t) noexcept;
void operator delete(void *, size_t, std::align_val_t) noexcept;
void operator delete[](void *, size_t, std::align_val_t) noexcept;

namespace
{

constexpr std::align_val_t wide{1024};
constexpr size_t small = 100;
volatile size_t impossible = PTRDIFF_MAX;
int handler_calls;

struct form {
    void *(*make)(size_t);
    void (*drop)(void *);
    size_t alignment;
    bool throws;
};

/* NOLINTBEGIN(bugprone-macro-parentheses): the arguments complete a name */
#define FORM(make, drop, alignment, throws)                                                        \
    {                                                                                              \
        [](size_t n) { return operator make; }, [](void *p) { operator drop; }, alignment, throws  \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

const form forms[] = {
    FORM(new (n), delete (p), 16, true),
    FORM(new[](n), delete[](p), 16, true),
    FORM(new (n), delete (p, small), 16, true),
    FORM(new[](n), delete[](p, small), 16, true),
    FORM(new (n, wide), delete (p, wide), 1024, true),
    FORM(new[](n, wide), delete[](p, wide), 1024, true),
    FORM(new (n, wide), delete (p, small, wide), 1024, true),
    FORM(new[](n, wide), delete[](p, small, wide), 1024, true),
    FORM(new (n, std::nothrow), delete (p, std::nothrow), 16, false),
    FORM(new[](n, std::nothrow), delete[](p, std::nothrow), 16, false),
    FORM(new (n, wide, std::nothrow), delete (p, wide, std::nothrow), 1024, false),
    FORM(new[](n, wide, std::nothrow), delete[](p, wide, std::nothrow), 1024, false),
};

size_t live_bytes()
{
    rrmm_stats_t stats;
    CHECK(rrmm_stats != nullptr && rrmm_stats(&stats) == 0);
    return stats.live_bytes;
}

void check_ours(const form &form)
{
    const size_t before = live_bytes();
    void *block = form.make(small);
    CHECK(block != nullptr && reinterpret_cast<uintptr_t>(block) % form.alignment == 0);
    CHECK_GE(live_bytes(), before + small);
    form.drop(block);
    form.drop(nullptr);
    CHECK_EQ(live_bytes(), before);
}

void check_refused(const form &form, std::new_handler handler, int calls)
{
    handler_calls = 0;
    std::set_new_handler(handler);
    try {
        CHECK(form.make(impossible) == nullptr);
        CHECK(!form.throws);
    } catch (const std::bad_alloc &) {
        CHECK(form.throws);
    }
    CHECK_EQ(handler_calls, calls);
}

void give_up_at_third_call()
{
    if (++handler_calls == 3)
        std::set_new_handler(nullptr);
}

void throw_at_once()
{
    handler_calls++;
    throw std::bad_alloc();
}

} // namespace

int main()
{
    for (const form &form : forms) {
        check_ours(form);
        check_refused(form, nullptr, 0);
        check_refused(form, give_up_at_third_call, 3);
        check_refused(form, throw_at_once, 1);
    }
}
