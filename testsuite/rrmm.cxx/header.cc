/* <rrmm.hpp>: the resources, the handles, safe values and states. */
#include "check.h"

#include <algorithm>
#include <array>
#include <cerrno>
#include <map>
#include <rrmm.hpp>
#include <string>
#include <vector>

alignas(16) static unsigned char buffer[256 * 1024];

static std::size_t used(rrmm_heap_t *heap)
{
    rrmm_heap_stats_t stats;
    CHECK_EQ(rrmm_heap_stats(heap, &stats), 0);
    return stats.used;
}

template <class Action> static int error_of(Action action)
{
    try {
        action();
    } catch (const std::system_error &error) {
        return error.code().value();
    } catch (const std::bad_alloc &) {
        return ENOMEM;
    }
    return 0;
}

static void honours_alignment(std::pmr::memory_resource &resource)
{
    for (std::size_t alignment = 1; alignment <= 8192; alignment *= 2) {
        void *block = resource.allocate(3, alignment);
        CHECK_EQ(reinterpret_cast<std::uintptr_t>(block) % alignment, 0);
        resource.deallocate(block, 3, alignment);
    }
}

static void containers_live_in_a_heap()
{
    const auto heap = rrmm::make_heap_in(buffer, sizeof buffer);
    rrmm::heap_resource resource(heap.get());
    {
        std::pmr::map<int, std::pmr::string> names(&resource);
        for (int i = 0; i < 100; i++)
            names[i].assign(100, 'x');
        const auto *text = reinterpret_cast<const unsigned char *>(names[99].data());
        CHECK(text > buffer && text < std::end(buffer));
    }
    honours_alignment(resource);
    CHECK_EQ(used(heap.get()), 0);
    CHECK_EQ(error_of([&] { std::pmr::vector<char>(sizeof buffer, &resource).clear(); }), ENOMEM);
}

static void deallocate_trusts_no_size()
{
    const auto heap = rrmm::make_heap(sizeof buffer);
    rrmm::heap_resource resource(heap.get());
    for (const std::size_t lie : {std::size_t{0}, std::size_t{1}, SIZE_MAX}) {
        void *block = resource.allocate(1000, 64);
        resource.deallocate(block, lie, 1);
        CHECK_EQ(used(heap.get()), 0);
        resource.deallocate(block, 1000, 64);
    }
    CHECK_EQ(rrmm_heap_check(heap.get()), 0);
}

static void a_pool_serves_until_it_is_full()
{
    rrmm_pool_attr_t attr{};
    attr.reserve = sizeof buffer;
    attr.flags = RRMM_POOL_FIXED;
    const auto pool = rrmm::make_pool(nullptr, &attr);
    rrmm::pool_resource resource(pool.get()), other(pool.get());
    honours_alignment(resource);
    CHECK(resource.is_equal(resource) && !resource.is_equal(other));
    const auto take_most = [&] { CHECK(resource.allocate(sizeof buffer / 4 * 3) != nullptr); };
    CHECK_EQ(error_of(take_most), 0);
    CHECK_EQ(error_of(take_most), ENOMEM);
    rrmm_pool_clear(pool.get());
    CHECK_EQ(error_of(take_most), 0);
}

static void handles_end_what_they_own()
{
    int cleanups = 0;
    const auto count = [](void *data) { return ++*static_cast<int *>(data); };
    CHECK_EQ(rrmm_pool_cleanup_register(rrmm::make_pool().get(), &cleanups, count), 0);
    CHECK_EQ(cleanups, 1);

    const auto open = [] { return rrmm::open_store("state", sizeof buffer, RRMM_STORE_CREATE); };
    auto store = open();
    CHECK(error_of(open) != 0);
    store.reset();
    CHECK_EQ(error_of(open), 0);
    CHECK_EQ(error_of([] { rrmm::make_heap(1); }), EINVAL);
}

/* It has no default constructor. */
class point
{
  public:
    point(int x, int y) : sum_(x + y)
    {
    }
    int sum() const
    {
        return sum_;
    }

  private:
    int sum_;
};

static void a_safe_value_has_one_owner()
{
    const auto heap = rrmm::make_heap(sizeof buffer);
    rrmm::safe<point> kept;
    point found(0, 0);
    CHECK(!kept && kept.try_load(found) == EINVAL && kept.try_store(found) == EINVAL);
    {
        rrmm::safe<point> first(heap.get(), point(1, 2));
        const std::size_t one = used(heap.get());
        kept = rrmm::safe<point>(heap.get(), point(3, 4));
        kept = std::move(first);
        CHECK_EQ(used(heap.get()), one);
    }
    CHECK(kept && kept.load().sum() == 3);
    CHECK(kept.try_create(nullptr, found) == EINVAL && kept.load().sum() == 3);
    kept = {};
    CHECK_EQ(used(heap.get()), 0);
}

static void a_safe_value_survives_flips()
{
    const auto heap = rrmm::make_heap_in(buffer, sizeof buffer);
    const std::array<unsigned char, 12> pattern = {9, 8, 7, 6, 5, 4, 3, 2, 1, 11, 12, 13};
    rrmm::safe<std::array<unsigned char, 12>> value(heap.get(), pattern, RRMM_ECC_CRC);

    auto *own = reinterpret_cast<unsigned char *>(&value);
    for (std::size_t bit = 0; bit < 8 * sizeof value; bit++) {
        own[bit / 8] ^= 1U << bit % 8;
        CHECK(value.load() == pattern);
        own[bit / 8] ^= 1U << bit % 8;
    }
    unsigned char *data = std::search(buffer, std::end(buffer), pattern.begin(), pattern.end());
    CHECK(data != std::end(buffer));
    data[3] ^= 4;
    CHECK(value.load() == pattern);

    std::fill_n(data, pattern.size(), 0xA5);
    std::array<unsigned char, 12> found{};
    CHECK_EQ(error_of([&] { value.load(); }), EBADMSG);
    CHECK(value.try_load(found) == EBADMSG && found == decltype(found){});
    value.store(pattern);
    CHECK(value.load() == pattern);
}

struct axis {
    int position, steps;
};

static void a_state_steps_by_a_lambda()
{
    const auto heap = rrmm::make_heap_in(buffer, sizeof buffer);
    rrmm::state<axis> motor(heap.get(), {10, 0});
    int runs = 0;

    CHECK_EQ(motor.step([distance = 5](axis &now) { now.position += distance; }).position, 15);
    CHECK_EQ(motor.try_step([](axis &now) { return now.position = -3; }), -3);
    CHECK_EQ(error_of([&] { motor.step([](axis &) { return EDOM; }); }), EDOM);
    CHECK_EQ(motor.try_step([&](axis &now) { now.steps = ++runs; }), EAGAIN);
    CHECK_EQ(motor.step([&](axis &now) { now.steps = ++runs; }, RRMM_STEP_ONCE).steps, 4);

    /* A flip in what was captured, during the first run. */
    motor.step([distance = runs, &runs](axis &now) {
        if (runs++ == 4)
            const_cast<volatile int &>(distance) = distance ^ 64;
        now.position += distance;
    });
    CHECK_EQ(motor.load().position, 19);
}

static void an_exception_commits_nothing()
{
    const auto heap = rrmm::make_heap_in(buffer, sizeof buffer);
    rrmm::state<axis> motor(heap.get());
    const auto always_throw = [](axis &now) {
        now.steps++;
        throw std::bad_alloc();
    };
    int runs = 0;

    CHECK_EQ(error_of([&] { motor.step(always_throw); }), ENOMEM);
    motor.step([&](axis &now) {
        if (runs++ == 0)
            throw std::bad_alloc();
        now.steps++;
    });
    CHECK_EQ(motor.load().steps, 1);
}

static void a_state_is_adopted_after_attaching()
{
    rrmm_heap_t *heap = rrmm::make_heap_in(buffer, sizeof buffer).release();
    const rrmm_state_t handle = rrmm::state<axis>(heap, {7, 1}).release();

    CHECK_EQ(rrmm_heap_attach(&heap, buffer, sizeof buffer, 0), 0);
    CHECK_EQ(error_of([&] { rrmm::state<int>::adopt(heap, handle); }), ERANGE);
    CHECK_EQ(error_of([&] { rrmm::state<std::array<int, 3>>::adopt(heap, handle); }), ERANGE);
    {
        rrmm::state<axis> motor;
        axis found{};

        CHECK(!motor && motor.try_load(found) == EINVAL);
        CHECK_EQ(motor.try_step([](axis &) {}), EINVAL);
        CHECK_EQ(motor.try_adopt(heap, handle), 0);
        CHECK_EQ(motor.try_adopt(heap, handle), 0);
        CHECK(motor && motor.try_load(found) == 0 && found.position == 7);
    }
    CHECK_EQ(used(heap), 0);
}

int main()
{
    return error_of([] {
        RUN(containers_live_in_a_heap);
        RUN(deallocate_trusts_no_size);
        RUN(a_pool_serves_until_it_is_full);
        RUN(handles_end_what_they_own);
        RUN(a_safe_value_has_one_owner);
        RUN(a_safe_value_survives_flips);
        RUN(a_state_steps_by_a_lambda);
        RUN(an_exception_commits_nothing);
        RUN(a_state_is_adopted_after_attaching);
    });
}
