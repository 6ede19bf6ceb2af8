// What a kernel is given, and how it makes itself known.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>

namespace fdjax {

using Index = std::ptrdiff_t;

// A dense array in row-major order, without the axes that `vmap` added.
struct Array {
  void* data;
  const int64_t* shape;
  Index size;

  float* floats() const { return static_cast<float*>(data); }
  int32_t* integers() const { return static_cast<int32_t*>(data); }
};

// XLA's threads, and the caller's.
class Workers {
 public:
  virtual Index count() const = 0;

  // Calls task(0) to task(tasks - 1) on any of them, and returns when all have returned.
  virtual void run(Index tasks, const std::function<void(Index)>& task) const = 0;

 protected:
  ~Workers() = default;
};

// Arrays may be empty, but not all the results. A kernel must write every entry of its results.
struct Call {
  const Array* arguments;
  const Array* results;
  const int64_t* options;
  const Workers& workers;
};

using Kernel = void (*)(const Call&);

// A constant of this type offers a kernel to the `Kernel` of that name in Python.
struct Offer {
  Offer(const char* name, Kernel kernel);
};

}  // namespace fdjax
