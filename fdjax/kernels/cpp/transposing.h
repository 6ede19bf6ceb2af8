// Transposing, four rows and four columns at a time.
#pragma once

#include "vectors.h"

namespace fdjax {

// to[j * stride + i] = row(i)[j], for entries of four bytes. Nothing else is read or written.
template <class T, class Row>
FDJAX_INLINE void transpose(const Row& row, Index rows, Index columns, T* to, Index stride) {
  using Four = typename VectorOf<T, 4>::Type;
  if (rows < 4 || columns < 4) {
    for (Index i = 0; i < rows; ++i) {
      for (Index j = 0; j < columns; ++j) to[j * stride + i] = row(i)[j];
    }
    return;
  }
  // Where a side is no multiple of four, its last block overlaps the one before.
  for (Index down = 0; down < rows; down += 4) {
    const Index i = std::min(down, rows - 4);
    const T *first = row(i), *second = row(i + 1), *third = row(i + 2), *fourth = row(i + 3);
    for (Index across = 0; across < columns; across += 4) {
      const Index j = std::min(across, columns - 4);
      const Four a = load<Four>(first + j), b = load<Four>(second + j);
      const Four c = load<Four>(third + j), d = load<Four>(fourth + j);
      const Four ab{a[0], b[0], a[1], b[1]}, ab_end{a[2], b[2], a[3], b[3]};
      const Four cd{c[0], d[0], c[1], d[1]}, cd_end{c[2], d[2], c[3], d[3]};
      T* block = to + j * stride + i;
      store(Four{ab[0], ab[1], cd[0], cd[1]}, block);
      store(Four{ab[2], ab[3], cd[2], cd[3]}, block + stride);
      store(Four{ab_end[0], ab_end[1], cd_end[0], cd_end[1]}, block + 2 * stride);
      store(Four{ab_end[2], ab_end[3], cd_end[2], cd_end[3]}, block + 3 * stride);
    }
  }
}

// The same for rows that lie `step` apart.
template <class T>
void transpose(const T* from, Index step, Index rows, Index columns, T* to, Index stride) {
  transpose([=](Index i) { return from + i * step; }, rows, columns, to, stride);
}

}  // namespace fdjax
