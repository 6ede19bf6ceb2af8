// Vectors as wide as the instruction set that this library is compiled for.
//
// They are the vector types of GCC and Clang, which take the usual operators, and ?: by lane.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <memory>
#include <new>
#include <type_traits>
#include <utility>

#include "kernel.h"

// AddressSanitizer must be told which parts of an arena are on loan.
#if defined(__SANITIZE_ADDRESS__)
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(start, bytes) (void)0
#define ASAN_UNPOISON_MEMORY_REGION(start, bytes) (void)0
#endif

// Accumulators stay in registers only if the loops over them are unrolled.
#define FDJAX_UNROLL _Pragma("GCC unroll 32")
#define FDJAX_INLINE inline __attribute__((always_inline))

namespace fdjax {

#if defined(__AVX512F__)
constexpr int kLanes = 16, kRegisters = 32;
#elif defined(__AVX2__)
constexpr int kLanes = 8, kRegisters = 16;
#elif defined(__aarch64__) && !defined(FDJAX_PORTABLE)
constexpr int kLanes = 4, kRegisters = 32;
#else
constexpr int kLanes = 4, kRegisters = 16;
#endif

template <class T, int Lanes>
struct VectorOf {
  typedef T Type __attribute__((vector_size(sizeof(T) * Lanes)));
};

template <int Lanes>
using FloatsOf = typename VectorOf<float, Lanes>::Type;
using Floats = FloatsOf<kLanes>;
using Integers = VectorOf<int32_t, kLanes>::Type;  // a comparison gives -1 or 0 in each lane

// No address needs to be aligned.
template <class Vector = Floats, class T>
FDJAX_INLINE Vector load(const T* from) {
  Vector vector;
  std::memcpy(&vector, from, sizeof vector);
  return vector;
}

template <class Vector, class T>
FDJAX_INLINE void store(Vector vector, T* to) {
  std::memcpy(to, &vector, sizeof vector);
}

template <int Lanes = kLanes>
FDJAX_INLINE float sum_of(FloatsOf<Lanes> vector) {
  if constexpr (Lanes == 2) {
    return vector[0] + vector[1];
  } else {
    FloatsOf<Lanes / 2> halves[2];
    std::memcpy(halves, &vector, sizeof vector);
    return sum_of<Lanes / 2>(halves[0] + halves[1]);
  }
}

constexpr Index divided_up(Index number, Index by) { return (number + by - 1) / by; }
constexpr Index rounded_up(Index number, Index to = kLanes) { return divided_up(number, to) * to; }

// Calls function(std::integral_constant<int, count>), for a count from 1 to Most.
template <int Most, class Function>
FDJAX_INLINE void with_constant(Index count, const Function& function) {
  if constexpr (Most > 1) {
    if (count < Most) return with_constant<Most - 1>(count, function);
  }
  function(std::integral_constant<int, Most>());
}

// Cuts `count` things into the fewest blocks of at most Most, as even as can be, and calls
// function(first, size) for each. The size is a constant, so that loops over it unroll.
template <int Most, class Function>
FDJAX_INLINE void in_blocks(Index count, const Function& function) {
  for (Index first = 0, left = divided_up(count, Most); left > 0; --left) {
    const Index size = divided_up(count - first, left);
    with_constant<Most>(size, [&](auto constant) { function(first, constant); });
    first += size;
  }
}

// A thread's working memory. The heap is slow beside a kernel that takes microseconds.
struct Arena {
  static constexpr size_t kBytes = 1 << 18;
  std::unique_ptr<char[]> memory{new char[kBytes + 128]};
  size_t used = 0, loans = 0;

  static Arena& own() {
    thread_local Arena arena;
    return arena;
  }
};

// Working memory that begins on a cache line, and is not cleared. It ends in its own thread.
template <class T = float>
class Scratch {
 public:
  explicit Scratch(Index size) {
    const auto bytes = static_cast<size_t>(size) * sizeof(T);
    Arena& arena = Arena::own();
    if (arena.used + bytes >= Arena::kBytes) {
      data_ = {static_cast<T*>(::operator new(bytes, kLine)), Return{nullptr}};
      return;
    }
    if (arena.loans == 0) ASAN_POISON_MEMORY_REGION(arena.memory.get(), Arena::kBytes + 128);
    char* start = arena.memory.get() + arena.used + 64;  // a gap, for the sanitizer to guard
    start += -reinterpret_cast<uintptr_t>(start) % 64;
    arena.used = static_cast<size_t>(start - arena.memory.get()) + bytes;
    ++arena.loans;
    ASAN_UNPOISON_MEMORY_REGION(start, bytes);
    data_ = {reinterpret_cast<T*>(start), Return{&arena}};
  }

  Scratch(Index size, T value) : Scratch(size) { std::fill_n(data(), size, value); }

  T* data() const { return data_.get(); }
  T& operator[](Index place) const { return data()[place]; }

 private:
  static_assert(std::is_trivial_v<T>);
  static constexpr std::align_val_t kLine{64};

  struct Return {
    Arena* arena;

    void operator()(T* data) const {
      if (!arena) return ::operator delete(data, kLine);
      if (--arena->loans == 0) arena->used = 0;
    }
  };

  std::unique_ptr<T, Return> data_{nullptr, Return{nullptr}};
};

}  // namespace fdjax
