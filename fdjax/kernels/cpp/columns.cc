// Products of one large matrix A with a few vectors. A is stored by columns, each padded with zeros
// to a multiple of 16 entries. So A x can skip the zeros of x, and a step of AMP reads A once.
//
// The order of every sum follows from A's shape alone. So a vector's result depends neither on the
// other vectors nor on the number of threads.
#include "prefetch.h"
#include "vectors.h"

namespace fdjax {
namespace {

constexpr int kColumns = kRegisters == 32 ? 6 : 3, kVectors = 4;  // a tile of dot products
constexpr int kStrip = 8;           // registers of A x that are summed at once
constexpr Index kMostVectors = 40;  // at a time, so that they stay in the cache
constexpr Index kParts = 12;        // tasks, each with some columns and its own share of A x

// Few vectors wait for memory, and do best on small blocks of A. Many do best on larger ones.
Index block_scale(Index vectors) { return std::min<Index>(divided_up(vectors, kVectors), 5); }

// Vectors of one length, one after another.
struct Stack {
  float* data;
  Index count, length;

  explicit Stack(const Array& array) : Stack(array.floats(), array.shape[0], array.shape[1]) {}
  Stack(float* first, Index vectors, Index each) : data(first), count(vectors), length(each) {}

  float* operator[](Index vector) const { return data + vector * length; }
  Stack from(Index first, Index most) const {
    return {(*this)[first], std::min(most, count - first), length};
  }
};

// Adds a[j][i] z[v][i] for some rows i to sums[j][v], lane by lane. Meanwhile it asks for what
// lies `ahead` in each column, `pace` entries a step.
template <int Columns, int Vectors>
FDJAX_INLINE void dot_tile(Stack a, Stack z, Index top, Index end, Stack sums, Index ahead,
                           Index pace) {
  Floats tile[Columns][Vectors];
  FDJAX_UNROLL
  for (int k = 0; k < Columns * Vectors; ++k) {
    tile[k / Vectors][k % Vectors] = load(sums[k / Vectors] + k % Vectors * kLanes);
  }
  for (Index i = top; i < end; i += kLanes, ahead += pace) {
    FDJAX_UNROLL
    for (int j = 0; j < Columns; ++j) {
      prefetch(a[j], ahead);
      const Floats entries = load(a[j] + i);
      FDJAX_UNROLL
      for (int v = 0; v < Vectors; ++v) tile[j][v] += entries * load(z[v] + i);
    }
  }
  FDJAX_UNROLL
  for (int k = 0; k < Columns * Vectors; ++k) {
    store(tile[k / Vectors][k % Vectors], sums[k / Vectors] + k % Vectors * kLanes);
  }
}

// x[v][j] = Σ a[j][i] z[v][i].
void correlate(Stack a, Stack z, Stack x) {
  const Scratch<> memory(a.count * z.count * kLanes, 0);
  const Stack sums(memory.data(), a.count, z.count * kLanes);
  const Index height = 192 * block_scale(z.count);
  const Index pace = divided_up(kLanes, divided_up(z.count, kVectors));
  for (Index top = 0; top < a.length; top += height) {
    const Index end = std::min(top + height, a.length);
    in_blocks<kColumns>(a.count, [&](Index j, auto columns) {
      Index ahead = (j + columns) * a.length + top;  // the next tile is beside this one,
      if (j + columns == a.count) ahead = end < a.length ? end : ahead - top;  // or in a new row
      ahead -= j * a.length;
      in_blocks<kVectors>(z.count, [&](Index v, auto vectors) {
        const Stack own(sums[j] + v * kLanes, columns, sums.length);
        dot_tile<columns, vectors>(a.from(j, columns), z.from(v, vectors), top, end, own, ahead,
                                   pace);
        ahead += pace * height / kLanes;
      });
    });
  }
  for (Index v = 0; v < z.count; ++v) {
    for (Index j = 0; j < a.count; ++j) x[v][j] = sum_of(load(sums[j] + v * kLanes));
  }
}

// An entry of x that is not zero, and where its column begins.
struct Term {
  Index column;
  float weight;
};

// Adds the terms to Size registers of y. Inlined, GCC spends a register on each one's offset.
template <int Size>
__attribute__((noinline)) void add_strip(const float* a, const Term* term, const Term* end,
                                         float* y) {
  Floats strip[Size];
  FDJAX_UNROLL
  for (int i = 0; i < Size; ++i) strip[i] = load(y + i * kLanes);
  for (; term < end; ++term) {
    const float* column = a + term->column;
    prefetch(column, Size * kLanes);
    FDJAX_UNROLL
    for (int i = 0; i < Size; ++i) strip[i] += term->weight * load(column + i * kLanes);
  }
  FDJAX_UNROLL
  for (int i = 0; i < Size; ++i) store(strip[i], y + i * kLanes);
}

// y[v][i] += Σ a[j][i] x[v][j].
void combine(Stack a, Stack x, Stack y) {
  const Scratch<Term> terms(x.count * a.count);
  Term* firsts[kMostVectors + 1] = {terms.data()};
  for (Index v = 0; v < x.count; ++v) {
    Term* next = firsts[v];
    for (Index j = 0; j < a.count; ++j) {
      *next = {j * a.length, x[v][j]};
      next += x[v][j] != 0;
    }
    firsts[v + 1] = next;
  }
  in_blocks<kStrip>(a.length / kLanes, [&](Index first, auto size) {
    const Index top = first * kLanes;
    for (Index v = 0; v < x.count; ++v) {
      add_strip<size>(a.data + top, firsts[v], firsts[v + 1], y[v] + top);
    }
  });
}

// x = Aᵀz if there is a z, or else the start. With both, x = soft(start + Aᵀz, level). y = A x.
struct Products {
  const Array *z, *start, *level, *x, *y;
};

// Some columns of A, from `left` on, and some vectors, from `first` on. It goes by blocks of
// columns, which the second product finds in the cache.
void pass(Stack part, Index left, Index first, const Products& of, Stack z, Stack y) {
  const Index width = 6 * block_scale(y.count);
  const Scratch<> memory(y.count * width);
  const Stack x(memory.data(), y.count, width);
  std::fill_n(y.data, y.count * y.length, 0.0f);
  for (Index j = 0; j < part.count; j += width) {
    const Stack a = part.from(j, width);
    if (of.z) correlate(a, z, x);
    for (Index v = 0; v < x.count; ++v) {
      const float* start = of.start ? Stack(*of.start)[first + v] + left + j : nullptr;
      if (of.level) {
        const float level = of.level->floats()[first + v];
        std::transform(start, start + a.count, x[v], x[v], [level](float old, float change) {
          const float noisy = old + change;
          return noisy - std::min(level, std::max(-level, noisy));
        });
      } else if (start) {
        std::copy_n(start, a.count, x[v]);
      }
      if (of.x) std::copy_n(x[v], a.count, Stack(*of.x)[first + v] + left + j);
    }
    if (of.y) combine(a, x, y);
  }
}

void compute(const Call& call, const Products& of) {
  const Stack a(call.arguments[0]);
  const Index count = call.arguments[1].shape[0];
  const Index most = divided_up(count, divided_up(count, kMostVectors));
  const Index length = of.y ? a.length : 0;
  const Scratch<> padded(most * a.length, 0), memory(kParts * most * length);
  const Stack shares(memory.data(), kParts * most, length);
  for (Index first = 0; first < count; first += most) {
    const Stack z(padded.data(), std::min(most, count - first), a.length);
    for (Index v = 0; of.z && v < z.count; ++v) {
      std::copy_n(Stack(*of.z)[first + v], of.z->shape[1], z[v]);
    }
    call.workers.run(kParts, [&](Index part) {
      const Index left = a.count * part / kParts, end = a.count * (part + 1) / kParts;
      pass(a.from(left, end - left), left, first, of, z, shares.from(part * most, z.count));
    });
    for (Index v = 0; of.y && v < z.count; ++v) {
      float *y = Stack(*of.y)[first + v], *end = y + of.y->shape[1];
      std::fill(y, end, 0.0f);
      for (Index part = 0; part < kParts; ++part) {
        std::transform(y, end, shares[part * most + v], y, std::plus<>());
      }
    }
  }
}

const Offer kApply("columns_apply", [](const Call& call) {
  compute(call, {nullptr, &call.arguments[1], nullptr, nullptr, &call.results[0]});
});

const Offer kTranspose("columns_transpose", [](const Call& call) {
  compute(call, {&call.arguments[1], nullptr, nullptr, &call.results[0], nullptr});
});

const Offer kShrink("columns_shrink", [](const Call& call) {
  const Array *given = call.arguments, *results = call.results;
  compute(call, {&given[1], &given[2], &given[3], &results[0], &results[1]});
});

}  // namespace
}  // namespace fdjax
