// Multidimensional DCTs of a vector's blocks, between two sets of signs.
//
// A block goes through all its axes while it is in the cache. There, each line along its last axis
// is padded to whole registers.
#include "prefetch.h"
#include "vectors.h"

namespace fdjax {
namespace {

constexpr int kTall = 4, kWide = kRegisters == 32 ? 5 : 3;  // a tile of a product, in registers
constexpr Index kMostParts = 16;  // tasks of a vector, each with some blocks

struct Matrix {
  float* data;
  Index down, across = 1;  // the steps to the next row and to the next column

  float& operator()(Index row, Index column) const { return data[row * down + column * across]; }
  Matrix from(Index row, Index column) const { return {&(*this)(row, column), down, across}; }
};

template <int Tall, int Wide>
__attribute__((noinline)) void multiply_tile(Matrix a, Matrix b, Matrix c, Index depth) {
  Floats tile[Tall][Wide] = {};
  for (Index k = 0; k < depth; ++k) {
    FDJAX_UNROLL
    for (int j = 0; j < Wide; ++j) {
      const Floats entries = load(&b(k, 0) + j * kLanes);
      FDJAX_UNROLL
      for (int i = 0; i < Tall; ++i) tile[i][j] += a(i, k) * entries;
    }
  }
  FDJAX_UNROLL
  for (int k = 0; k < Tall * Wide; ++k) {
    store(tile[k / Wide][k % Wide], &c(k / Wide, 0) + k % Wide * kLanes);
  }
}

// c = a b. The rows of b and c are contiguous, and fill whole registers.
void multiply(Matrix a, Matrix b, Matrix c, Index rows, Index depth, Index columns) {
  in_blocks<kWide>(columns / kLanes, [&](Index j, auto wide) {
    in_blocks<kTall>(rows, [&](Index i, auto tall) {
      multiply_tile<decltype(tall)::value, decltype(wide)::value>(
          a.from(i, 0), b.from(0, j * kLanes), c.from(i, j * kLanes), depth);
    });
  });
}

// Each row of the upper half and its mirror image become their sum and their difference.
void fold(float* rows, Index count, Index length) {
  for (Index row = 0; row < count / 2; ++row) {
    float *upper = rows + row * length, *lower = rows + (count - 1 - row) * length;
    for (Index i = 0; i < length; i += kLanes) {
      const Floats a = load(upper + i), b = load(lower + i);
      store(a + b, upper + i);
      store(a - b, lower + i);
    }
  }
}

// The DCT down the rows of `from`, or its inverse. Even cosines are symmetric and odd ones
// antisymmetric, so on folded rows it is two products of a quarter the size.
void transform_rows(const Array& basis, bool inverse, float* from, float* to, Index length) {
  const Index side = basis.shape[0], last = (side - 1) * length;
  if (!inverse) fold(from, side, length);
  for (Index odd = 0; odd < std::min<Index>(side, 2); ++odd) {
    const Index half = (side + 1 - odd) / 2;
    float* cosines = basis.floats() + odd;
    const auto folded = [&](float* rows) {
      return Matrix{rows + odd * last, odd ? -length : length};
    };
    const auto alternate = [&](float* rows) { return Matrix{rows + odd * length, 2 * length}; };
    if (inverse) {
      multiply({cosines, side, 2}, alternate(from), folded(to), half, half, length);
    } else {
      multiply({cosines, 2, side}, folded(from), alternate(to), half, half, length);
    }
  }
  if (inverse) fold(to, side, length);
}

// to = a b, or to += a b. The last register overlaps the one before, so no entries are left over.
template <bool Add>
FDJAX_INLINE void multiply_entries(const float* a, const float* b, float* to, Index count) {
  if (count < kLanes) {
    for (Index i = 0; i < count; ++i) to[i] = Add ? to[i] + a[i] * b[i] : a[i] * b[i];
    return;
  }
  const auto at = [&](Index i) {
    return Add ? load(to + i) + load(a + i) * load(b + i) : load(a + i) * load(b + i);
  };
  const Floats last = at(count - kLanes);
  for (Index i = 0; i < count - kLanes; i += kLanes) store(at(i), to + i);
  store(last, to + count - kLanes);
}

// The arguments are a vector, the two sets of signs, and each axis's basis[entry][frequency].
struct Transform {
  Transform(const Call& call, bool is_inverse)
      : inverse(is_inverse),
        vector(inverse ? call.results[0] : call.arguments[0]),
        signs_in(call.arguments[1].floats()),
        signs_out(call.arguments[2].floats()),
        bases(call.arguments + 3),
        axes(call.options[0]),
        blocks(call.arguments[1].shape[0]),
        length(call.arguments[1].shape[1]),
        side(bases[axes - 1].shape[0]),
        last_basis(side * padded, 0) {
    const Matrix basis{bases[axes - 1].floats(), inverse ? 1 : side, inverse ? side : 1};
    for (Index k = 0; k < side; ++k) {
      for (Index j = 0; j < side; ++j) last_basis[k * padded + j] = basis(k, j);
    }
  }

  // Where the first block of a part begins, or the vector ends.
  Index begin(Index part) const { return std::min(blocks * part / parts * length, vector.size); }

  // Transforms the unpadded block in `from`, and returns the one of the two that has it, padded.
  // Meanwhile it asks for what is read next: the rest of the block at `at`, and the next's start.
  const float* operator()(float* from, float* to, Index at) const {
    for (Index line = 0; line < lines; line += kTall) {
      for (Index i = at + line * side; i < at + (line + kTall) * side; i += 16) {
        prefetch(signs_in, inverse ? i : i + length);
        prefetch(signs_out, inverse ? i + length : i);
        prefetch(vector.floats(), inverse ? i : i + length);
      }
      multiply({from + line * side, side}, {last_basis.data(), padded},
               {to + line * padded, padded}, std::min<Index>(kTall, lines - line), side, padded);
    }
    for (Index axis = 0, size = lines * padded; axis < axes - 1; ++axis) {
      std::swap(from, to);
      const Index row = size / bases[axis].shape[0];
      for (Index first = 0; first < lines * padded; first += size) {
        transform_rows(bases[axis], inverse, from + first, to + first, row);
      }
      size = row;
    }
    return to;
  }

  const bool inverse;
  const Array& vector;
  const float *signs_in, *signs_out;
  const Array* bases;
  const Index axes, blocks, length, side;
  const Index padded = rounded_up(side), lines = length / side;
  const Index parts = std::min(blocks, kMostParts);
  const Scratch<> last_basis;
};

// result = Σ signs_out · DCT(signs_in · block). Zeros fill up the vector's last blocks.
void analyse(const Call& call) {
  const Transform dct(call, false);
  const Scratch<> shares(dct.parts * dct.length);
  call.workers.run(dct.parts, [&](Index part) {
    const Scratch<> block(dct.lines * dct.padded), spare(dct.lines * dct.padded);
    float* share = &shares[part * dct.length];
    std::fill_n(share, dct.length, 0.0f);
    for (Index at = dct.begin(part), end = dct.begin(part + 1); at < end; at += dct.length) {
      const Index filled = std::min(end - at, dct.length);
      multiply_entries<false>(dct.vector.floats() + at, dct.signs_in + at, block.data(), filled);
      std::fill_n(block.data() + filled, dct.length - filled, 0.0f);
      const float* line = dct(block.data(), spare.data(), at);
      for (Index i = 0; i < dct.length; i += dct.side, line += dct.padded) {
        multiply_entries<true>(line, dct.signs_out + at + i, share + i, dct.side);
      }
    }
  });
  float* total = call.results[0].floats();
  std::fill_n(total, dct.length, 0.0f);
  for (Index part = 0; part < dct.parts; ++part) {
    std::transform(total, total + dct.length, &shares[part * dct.length], total, std::plus<>());
  }
}

// The transpose: each block is signs_in · DCT⁻¹(signs_out · spectrum).
void synthesise(const Call& call) {
  const Transform dct(call, true);
  const float* spectrum = call.arguments[0].floats();
  call.workers.run(dct.parts, [&](Index part) {
    const Scratch<> block(dct.lines * dct.padded), spare(dct.lines * dct.padded);
    for (Index at = dct.begin(part); at < dct.begin(part + 1); at += dct.length) {
      multiply_entries<false>(spectrum, dct.signs_out + at, block.data(), dct.length);
      const float* line = dct(block.data(), spare.data(), at);
      const Index end = std::min(at + dct.length, dct.vector.size);
      for (Index i = at; i < end; i += dct.side, line += dct.padded) {
        const Index count = std::min(dct.side, end - i);
        multiply_entries<false>(line, dct.signs_in + i, dct.vector.floats() + i, count);
      }
    }
  });
}

const Offer kAnalyse("cosine_analyse", analyse), kSynthesise("cosine_synthesise", synthesise);

}  // namespace
}  // namespace fdjax
