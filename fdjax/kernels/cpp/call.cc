// The one entry point for XLA. It finds a kernel by name, and calls it for each mapped entry.
#include <algorithm>
#include <array>
#include <atomic>
#include <exception>
#include <memory>
#include <mutex>
#include <new>
#include <string>
#include <string_view>
#include <thread>
#include <utility>
#include <vector>

#include "kernel.h"
#include "xla/ffi/api/ffi.h"

namespace fdjax {
namespace {

namespace ffi = xla::ffi;

constexpr size_t kMostArrays = 12;
constexpr Index kWorthThreads = 1 << 16;  // bytes in all the arrays of a mapped call

std::vector<std::pair<std::string_view, Kernel>>& offers() {
  static std::vector<std::pair<std::string_view, Kernel>> all;
  return all;
}

// The caller takes tasks too, and waits only for those that have begun. So a kernel ends even if
// every thread of the pool is busy, or is itself inside a kernel.
class Pool final : public Workers {
 public:
  explicit Pool(ffi::ThreadPool& threads) : threads_(threads) {}

  Index count() const override { return std::max<Index>(threads_.num_threads(), 1); }

  void run(Index tasks, const std::function<void(Index)>& task) const override {
    if (tasks == 1) return task(0);
    const auto job = std::make_shared<Job>(tasks, task);
    for (Index helper = std::min(tasks, count()); helper > 1; --helper) {
      threads_.Schedule([job] { job->work(); });
    }
    job->work();
    while (job->ended < tasks) std::this_thread::yield();
    if (job->failure) std::rethrow_exception(job->failure);
  }

 private:
  struct Job {
    Job(Index count, const std::function<void(Index)>& function) : tasks(count), task(function) {}

    void work() {
      for (Index next; (next = begun++) < tasks; ++ended) {
        try {
          task(next);
        } catch (...) {
          std::call_once(failed, [this] { failure = std::current_exception(); });
        }
      }
    }

    const Index tasks;
    const std::function<void(Index)>& task;
    std::atomic<Index> begun{0}, ended{0};
    std::once_flag failed;
    std::exception_ptr failure;
  };

  ffi::ThreadPool& threads_;
};

class Alone final : public Workers {
 public:
  Index count() const override { return 1; }

  void run(Index tasks, const std::function<void(Index)>& task) const override {
    for (Index next = 0; next < tasks; ++next) task(next);
  }
};

// A call's arguments and then its results, each with `mapped` leading axes of the same lengths.
class Arrays {
 public:
  explicit Arrays(size_t mapped) : mapped_(mapped) {}

  void add(const ffi::AnyBuffer& buffer) {
    const auto shape = buffer.dimensions();
    Index size = 1;
    entries = 1;
    for (size_t axis = 0; axis < shape.size(); ++axis) {
      (axis < mapped_ ? entries : size) *= shape[axis];
    }
    first_[count_] = {buffer.untyped_data(), shape.begin() + mapped_, size};
    strides_[count_++] = size * static_cast<Index>(ffi::ByteWidth(buffer.element_type()));
    bytes += static_cast<Index>(buffer.size_bytes());
  }

  std::array<Array, kMostArrays> at(Index entry) const {
    std::array<Array, kMostArrays> arrays;
    for (size_t i = 0; i < count_; ++i) {
      arrays[i] = first_[i];
      arrays[i].data = static_cast<char*>(arrays[i].data) + entry * strides_[i];
    }
    return arrays;
  }

  Index entries = 0, bytes = 0;

 private:
  size_t mapped_, count_ = 0;
  std::array<Array, kMostArrays> first_;
  std::array<Index, kMostArrays> strides_;
};

ffi::Error call(ffi::ThreadPool threads, ffi::RemainingArgs arguments, ffi::RemainingRets results,
                std::string_view name, int64_t mapped, ffi::Span<const int64_t> options) {
  const auto offer = std::find_if(offers().begin(), offers().end(),
                                  [name](const auto& each) { return each.first == name; });
  if (offer == offers().end() || arguments.size() + results.size() > kMostArrays) {
    return ffi::Error::InvalidArgument("fdjax's compiled kernels have no " + std::string(name) +
                                       ". Install fdjax again, or give kernels=xla.");
  }
  Arrays arrays(static_cast<size_t>(mapped));
  for (size_t i = 0; i < arguments.size(); ++i) arrays.add(*arguments.get<ffi::AnyBuffer>(i));
  const Index given = arrays.bytes;
  for (size_t i = 0; i < results.size(); ++i) arrays.add(**results.get<ffi::AnyBuffer>(i));
  if (arrays.bytes == given) return ffi::Error::Success();

  const auto one = [&](Index entry, const Workers& workers) {
    const auto own = arrays.at(entry);
    offer->second({own.data(), own.data() + arguments.size(), options.begin(), workers});
  };
  try {
    const Pool pool(threads);
    if (arrays.entries > 1 && arrays.bytes >= kWorthThreads) {
      pool.run(arrays.entries, [&](Index entry) { one(entry, Alone()); });
    } else {
      for (Index entry = 0; entry < arrays.entries; ++entry) one(entry, pool);
    }
  } catch (const std::bad_alloc&) {
    return ffi::Error(ffi::ErrorCode::kResourceExhausted, "Out of memory in " + std::string(name));
  }
  return ffi::Error::Success();
}

}  // namespace

Offer::Offer(const char* name, Kernel kernel) { offers().emplace_back(name, kernel); }

}  // namespace fdjax

#pragma GCC visibility push(default)

XLA_FFI_DEFINE_HANDLER_SYMBOL(fdjax_call, fdjax::call,
                              xla::ffi::Ffi::Bind()
                                  .Ctx<xla::ffi::ThreadPool>()
                                  .RemainingArgs()
                                  .RemainingRets()
                                  .Attr<std::string_view>("kernel")
                                  .Attr<int64_t>("mapped")
                                  .Attr<xla::ffi::Span<const int64_t>>("options"));

// Whether this CPU, and its operating system, can run the library for an instruction set.
extern "C" int fdjax_cpu_has(const char* instruction_set) {
  const std::string_view name = instruction_set;
#if defined(__x86_64__)
  const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  if (name == "avx2") return avx2;
  if (name == "avx512") {
    return avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") &&
           __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512bw");
  }
#elif defined(__aarch64__)
  if (name == "neon") return true;
#endif
  return name == "portable";
}

#pragma GCC visibility pop
