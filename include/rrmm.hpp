/* rrmm for C++17: owning handles, memory resources over a pool and a heap, typed safe values and
 * states.
 *
 * A failure throws std::system_error, or std::bad_alloc from a resource. Built without exceptions
 * it aborts instead, and the try_ forms give an error number. See rrmm-c++(3). */
#ifndef RRMM_HPP
#define RRMM_HPP

#include <rrmm.h>

#include <cerrno>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <exception>
#include <memory>
#include <memory_resource>
#include <new>
#include <system_error>
#include <type_traits>
#include <utility>

namespace rrmm
{

namespace detail
{

template <class Exception, class... Arguments>
[[noreturn]] void fail([[maybe_unused]] const Arguments &...arguments)
{
#ifdef __cpp_exceptions
    throw Exception(arguments...);
#else
    std::abort();
#endif
}

inline void check(int error, const char *call)
{
    if (error != 0)
        fail<std::system_error>(error, std::generic_category(), call);
}

inline void *check(void *block)
{
    if (block == nullptr)
        fail<std::bad_alloc>();
    return block;
}

template <auto End> struct ender {
    template <class T> void operator()(T *object) const noexcept
    {
        End(object);
    }
};

/* A pointer in three copies that vote, so that it survives a flip as a safe handle does. Volatile,
 * or the compiler would see that they are equal. */
class voted_heap
{
  public:
    void set(rrmm_heap_t *heap) noexcept
    {
        for (auto &copy : copies_)
            copy = reinterpret_cast<std::uintptr_t>(heap);
    }

    rrmm_heap_t *get() const noexcept
    {
        const std::uintptr_t a = copies_[0], b = copies_[1], c = copies_[2];
        return reinterpret_cast<rrmm_heap_t *>((a & b) | (a & c) | (b & c));
    }

  private:
    volatile std::uintptr_t copies_[3] = {};
};

/* The input of a typed step. The function is part of it, so that what a lambda captures by value is
 * checked as any input is. */
template <class T, class Step> class step_input
{
  public:
    step_input(const Step &step, std::exception_ptr *thrown) noexcept : step_(step), thrown_(thrown)
    {
    }

    static int run(void *memory, const void *input) noexcept
    {
        const auto &self = *static_cast<const step_input *>(input);
#ifdef __cpp_exceptions
        try {
            return self.call(*static_cast<T *>(memory));
        } catch (...) {
            *self.thrown_ = std::current_exception();
            return ECANCELED;
        }
#else
        return self.call(*static_cast<T *>(memory));
#endif
    }

  private:
    int call(T &value) const
    {
        if constexpr (std::is_void_v<std::invoke_result_t<const Step &, T &>>) {
            step_(value);
            return 0;
        } else {
            static_assert(std::is_same_v<std::invoke_result_t<const Step &, T &>, int>,
                          "a step returns nothing, or an int that is 0 to commit");
            return step_(value);
        }
    }

    Step step_;
    std::exception_ptr *thrown_;
};

} // namespace detail

/* Each releases what it owns in its destructor. */
using pool_handle = std::unique_ptr<rrmm_pool_t, detail::ender<rrmm_pool_destroy>>;
using heap_handle = std::unique_ptr<rrmm_heap_t, detail::ender<rrmm_heap_destroy>>;
using scrubber_handle = std::unique_ptr<rrmm_scrubber_t, detail::ender<rrmm_scrubber_stop>>;
using store_handle = std::unique_ptr<rrmm_store_t, detail::ender<rrmm_store_close>>;

/* The handle of a subpool must be destroyed or released before its parent is cleared or
 * destroyed. */
inline pool_handle make_pool(rrmm_pool_t *parent = nullptr, const rrmm_pool_attr_t *attr = nullptr)
{
    rrmm_pool_t *pool = nullptr;
    detail::check(rrmm_pool_create_ex(&pool, parent, attr), "rrmm_pool_create_ex");
    return pool_handle(pool);
}

inline heap_handle make_heap(std::size_t size, unsigned flags = 0)
{
    rrmm_heap_t *heap = nullptr;
    detail::check(rrmm_heap_create(&heap, size, flags), "rrmm_heap_create");
    return heap_handle(heap);
}

inline heap_handle make_heap_in(void *buffer, std::size_t size, unsigned flags = 0)
{
    rrmm_heap_t *heap = nullptr;
    detail::check(rrmm_heap_init(&heap, buffer, size, flags), "rrmm_heap_init");
    return heap_handle(heap);
}

inline scrubber_handle start_scrubber(rrmm_heap_t *heap, unsigned period_ms)
{
    rrmm_scrubber_t *scrubber = nullptr;
    detail::check(rrmm_scrubber_start(&scrubber, heap, period_ms), "rrmm_scrubber_start");
    return scrubber_handle(scrubber);
}

inline store_handle open_store(const char *path, std::size_t size, unsigned flags)
{
    rrmm_store_t *store = nullptr;
    detail::check(rrmm_store_open(&store, path, size, flags), "rrmm_store_open");
    return store_handle(store);
}

/* Allocates from a pool that it does not own. Memory comes back when the pool is cleared. */
class pool_resource final : public std::pmr::memory_resource
{
  public:
    explicit pool_resource(rrmm_pool_t *pool) noexcept : pool_(pool)
    {
    }

    rrmm_pool_t *pool() const noexcept
    {
        return pool_;
    }

  private:
    void *do_allocate(std::size_t size, std::size_t alignment) override
    {
        return detail::check(alignment <= RRMM_POOL_ALIGNMENT
                                 ? rrmm_palloc(pool_, size)
                                 : rrmm_palloc_aligned(pool_, size, alignment));
    }

    void do_deallocate(void *, std::size_t, std::size_t) override
    {
    }

    bool do_is_equal(const std::pmr::memory_resource &other) const noexcept override
    {
        return this == &other;
    }

    rrmm_pool_t *pool_;
};

/* Allocates from a heap that it does not own, in constant time, with RRMM_ALLOC_ flags. */
class heap_resource final : public std::pmr::memory_resource
{
  public:
    explicit heap_resource(rrmm_heap_t *heap, unsigned flags = 0) noexcept
        : heap_(heap), flags_(flags)
    {
    }

    rrmm_heap_t *heap() const noexcept
    {
        return heap_;
    }

  private:
    void *do_allocate(std::size_t size, std::size_t alignment) override
    {
        return detail::check(rrmm_heap_alloc_ex(heap_, size, alignment, flags_));
    }

    /* The block's own header records its size. What the heap refuses to free stays as it is. */
    void do_deallocate(void *block, std::size_t, std::size_t) override
    {
        rrmm_heap_free(heap_, block);
    }

    bool do_is_equal(const std::pmr::memory_resource &other) const noexcept override
    {
        return this == &other;
    }

    rrmm_heap_t *heap_;
    unsigned flags_;
};

/* Owns one T in a safe object. It must be destroyed before its heap. Threads may load together; a
 * store must not overlap another use, as with a plain T. */
template <class T> class safe
{
    static_assert(std::is_trivially_copyable_v<T> && !std::is_array_v<T>,
                  "a safe value is copied as bytes; for an array, use std::array");

  public:
    /* Empty: loads and stores give EINVAL. */
    safe() noexcept = default;

    explicit safe(rrmm_heap_t *heap, const T &value = T(), rrmm_ecc_t ecc = RRMM_ECC_DEFAULT)
    {
        detail::check(try_create(heap, value, ecc), "rrmm_safe_alloc_ex");
    }

    safe(safe &&other) noexcept
    {
        *this = std::move(other);
    }

    safe &operator=(safe &&other) noexcept
    {
        if (this != &other) {
            adopt(other.heap_.get(), std::exchange(other.object_, rrmm_safe_t{}));
            other.heap_.set(nullptr);
        }
        return *this;
    }

    ~safe()
    {
        adopt(nullptr, rrmm_safe_t{});
    }

    /* Replaces what it owns by a new object. An error changes nothing. */
    [[nodiscard]] int try_create(rrmm_heap_t *heap, const T &value = T(),
                                 rrmm_ecc_t ecc = RRMM_ECC_DEFAULT) noexcept
    {
        rrmm_safe_t object{};
        int error = rrmm_safe_alloc_ex(heap, sizeof(T), ecc, &object);
        if (error != 0)
            return error;
        error = rrmm_safe_write(heap, object, 0, std::addressof(value), sizeof(T));
        if (error != 0)
            rrmm_safe_free(heap, object);
        else
            adopt(heap, object);
        return error;
    }

    /* An error leaves `value` alone. */
    [[nodiscard]] int try_load(T &value) const noexcept
    {
        unsigned char bytes[sizeof(T)];
        const int error = read(bytes);
        if (error == 0)
            std::memcpy(static_cast<void *>(std::addressof(value)), bytes, sizeof(T));
        return error;
    }

    [[nodiscard]] int try_store(const T &value) noexcept
    {
        return rrmm_safe_write(heap_.get(), object_, 0, std::addressof(value), sizeof(T));
    }

    T load() const
    {
        alignas(T) unsigned char bytes[sizeof(T)];
        detail::check(read(bytes), "rrmm_safe_read");
        return *std::launder(reinterpret_cast<T *>(bytes));
    }

    void store(const T &value)
    {
        detail::check(try_store(value), "rrmm_safe_write");
    }

    explicit operator bool() const noexcept
    {
        return heap_.get() != nullptr;
    }

    rrmm_safe_t handle() const noexcept
    {
        return object_;
    }

  private:
    int read(unsigned char *bytes) const noexcept
    {
        return rrmm_safe_read(heap_.get(), object_, 0, bytes, sizeof(T));
    }

    void adopt(rrmm_heap_t *heap, rrmm_safe_t object) noexcept
    {
        if (*this)
            rrmm_safe_free(heap_.get(), object_);
        heap_.set(heap);
        object_ = object;
    }

    detail::voted_heap heap_;
    rrmm_safe_t object_{};
};

/* Owns a state that holds one T, and its working copy. It must be destroyed before its heap. One
 * thread steps at a time; any may load. */
template <class T> class state
{
    static_assert(std::is_trivially_copyable_v<T> && !std::is_array_v<T>,
                  "a state is copied as bytes; for an array, use std::array");

  public:
    /* Empty: steps and loads give EINVAL. */
    state() noexcept = default;

    explicit state(rrmm_heap_t *heap, const T &initial = T())
    {
        detail::check(try_create(heap, initial), "rrmm_state_create");
    }

    /* Takes over a state that exists, as after rrmm_heap_attach. */
    static state adopt(rrmm_heap_t *heap, rrmm_state_t handle)
    {
        return state(handle, heap);
    }

    /* It cannot be moved, so that pointers into the working copy stay valid. */
    state(const state &) = delete;
    state &operator=(const state &) = delete;

    ~state()
    {
        own(nullptr, rrmm_state_t{});
    }

    /* These two replace what it owns. An error changes nothing. */
    [[nodiscard]] int try_create(rrmm_heap_t *heap, const T &initial = T()) noexcept
    {
        rrmm_state_t made{};
        const int error = rrmm_state_create(heap, std::addressof(initial), sizeof(T), &made);
        if (error == 0)
            own(heap, made);
        return error;
    }

    /* ERANGE if the state is not of T's size. */
    [[nodiscard]] int try_adopt(rrmm_heap_t *heap, rrmm_state_t handle) noexcept
    {
        const int error = rrmm_state_read(heap, handle, sizeof(T), nullptr, 0);
        if (error != 0)
            return error;
        if (rrmm_state_read(heap, handle, sizeof(T) + 1, nullptr, 0) != ERANGE)
            return ERANGE;
        if (heap != heap_.get() || handle.bits != handle_.bits)
            own(heap, handle);
        return 0;
    }

    /* Runs function(T &), which returns nothing or an int, and returns the result of
     * rrmm_state_step. An exception that two runs throw commits nothing, and is passed on. */
    template <class Step> [[nodiscard]] int try_step(Step function, unsigned flags = 0)
    {
        static_assert(std::is_trivially_copy_constructible_v<Step> &&
                          std::is_trivially_destructible_v<Step>,
                      "a step and its captures are copied as bytes");
        using input_type = detail::step_input<T, Step>;
        std::exception_ptr thrown;
        const input_type input(function, &thrown);
        const int result = rrmm_state_step(heap_.get(), handle_, working_, input_type::run, &input,
                                           sizeof input, flags);
#ifdef __cpp_exceptions
        if (result == ECANCELED && thrown)
            std::rethrow_exception(thrown);
#endif
        return result;
    }

    /* Returns the working copy, which holds the new commit until the next step. */
    template <class Step> const T &step(Step function, unsigned flags = 0)
    {
        detail::check(try_step(function, flags), "rrmm_state_step");
        return *std::launder(reinterpret_cast<const T *>(working_));
    }

    /* After an error, `value` is unspecified. */
    [[nodiscard]] int try_load(T &value) const noexcept
    {
        return read(std::addressof(value));
    }

    T load() const
    {
        alignas(T) unsigned char bytes[sizeof(T)];
        detail::check(read(bytes), "rrmm_state_read");
        return *std::launder(reinterpret_cast<T *>(bytes));
    }

    explicit operator bool() const noexcept
    {
        return heap_.get() != nullptr;
    }

    rrmm_state_t handle() const noexcept
    {
        return handle_;
    }

    /* Leaves the state in its heap, for the next process, and becomes empty. */
    rrmm_state_t release() noexcept
    {
        heap_.set(nullptr);
        return std::exchange(handle_, rrmm_state_t{});
    }

  private:
    state(rrmm_state_t handle, rrmm_heap_t *heap)
    {
        detail::check(try_adopt(heap, handle), "rrmm_state_read");
    }

    int read(void *bytes) const noexcept
    {
        return rrmm_state_read(heap_.get(), handle_, 0, bytes, sizeof(T));
    }

    void own(rrmm_heap_t *heap, rrmm_state_t handle) noexcept
    {
        if (*this)
            rrmm_state_destroy(heap_.get(), handle_);
        heap_.set(heap);
        handle_ = handle;
    }

    detail::voted_heap heap_;
    rrmm_state_t handle_{};
    /* Aligned at least as a heap is, so that a heap inside T has the same offset in every
     * process. */
    alignas(alignof(T) > 16 ? alignof(T) : 16) unsigned char working_[sizeof(T)] = {};
};

} // namespace rrmm

#endif
