// Asks for memory before it is needed, so that reading it overlaps with arithmetic.
#pragma once

#include "vectors.h"

namespace fdjax {

// The place may lie beyond the array.
FDJAX_INLINE void prefetch(const float* array, Index place) {
  const auto address = reinterpret_cast<uintptr_t>(array) + static_cast<uintptr_t>(place) * 4;
  __builtin_prefetch(reinterpret_cast<const void*>(address));
}

}  // namespace fdjax
