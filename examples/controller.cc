/*
 * A controller in C++: containers in a bounded-time heap, scratch memory in a pool for each cycle,
 * and gains that stay right when bits flip.
 *
 *     c++ -std=c++17 controller.cc $(pkg-config --cflags --libs rrmm) && ./a.out
 */
#include <cmath>
#include <cstdio>
#include <deque>
#include <exception>
#include <numeric>
#include <rrmm.hpp>
#include <vector>

struct gains {
    double proportional, integral;
};

static double settle(double target)
{
    constexpr int cycles = 500;
    constexpr std::size_t window = 8;

    /* Declared in this order, so that each is destroyed before the heap or pool that it uses. */
    const rrmm::heap_handle heap = rrmm::make_heap(256 * 1024);
    const rrmm::scrubber_handle scrubber = rrmm::start_scrubber(heap.get(), 100);
    const rrmm::safe<gains> tuning(heap.get(), {0.4, 0.1});
    rrmm::safe<double> sum(heap.get(), 0.0);
    rrmm::heap_resource lasting(heap.get());
    std::pmr::deque<double> history(&lasting);

    const rrmm::pool_handle pool = rrmm::make_pool();
    rrmm::pool_resource scratch(pool.get());

    double position = 0;
    for (int cycle = 0; cycle < cycles; cycle++) {
        rrmm_pool_clear(pool.get());
        history.push_back(position);
        if (history.size() > window)
            history.pop_front();

        std::pmr::vector<double> errors(&scratch);
        for (const double past : history)
            errors.push_back(target - past);
        const double error = std::reduce(errors.begin(), errors.end()) / double(errors.size());

        const gains now = tuning.load();
        sum.store(sum.load() + error);
        position = now.proportional * error + now.integral * sum.load();
    }
    return position;
}

int main()
{
    try {
        const double target = 21.5, position = settle(target);
        std::printf("settled at %.3f\n", position);
        return std::abs(position - target) < 0.001 ? 0 : 1;
    } catch (const std::exception &error) {
        std::fprintf(stderr, "%s\n", error.what());
        return 1;
    }
}
