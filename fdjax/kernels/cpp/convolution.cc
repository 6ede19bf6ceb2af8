// A convolution of any size, stride, dilation and padding, and its two gradients.
//
// All three are one matrix product, whose left factor is read in place through tables of offsets.

#include "runs.h"
#include "transposing.h"
#include "windows.h"

namespace fdjax {
namespace {

constexpr int kMostRows = 9;  // each takes a register for its address
constexpr int kMostVectors = kRegisters == 32 ? 3 : 2;
constexpr Index kDepth = 160;             // rows of the right factor that stay in the first cache
constexpr Index kPositions = 512;         // small images go together, until they have this many
constexpr Index kWorthAThread = 1 << 26;  // multiplications

struct Offsets {
  const Index* at;
  Index count;
};

// c[m][n] = Σ_r a[rows[m] + taps[r]] b[r][n]. The rows of b and c have room for whole vectors.
struct Product {
  const float* a;
  Offsets rows, taps;
  Source b;
  Target c;
  bool adds;  // to what c holds
};

template <int Lanes, int Rows, int Vectors>
__attribute__((noinline)) void multiply_block(const Product& product, Index row, Index column) {
  using Vector = FloatsOf<Lanes>;
  const Target c{product.c[row] + column, product.c.stride};
  const float* a[Rows];
  Vector sums[Rows][Vectors];
  FDJAX_UNROLL for (int m = 0; m < Rows; ++m) {
    a[m] = product.a + product.rows.at[row + m];
    FDJAX_UNROLL for (int v = 0; v < Vectors; ++v) {
      sums[m][v] = product.adds ? load<Vector>(c[m] + v * Lanes) : Vector{};
    }
  }
  for (Index r = 0; r < product.taps.count; ++r) {
    Vector b[Vectors];
    FDJAX_UNROLL for (int v = 0; v < Vectors; ++v) {
      b[v] = load<Vector>(product.b[r] + column + v * Lanes);
    }
    FDJAX_UNROLL for (int m = 0; m < Rows; ++m) {
      const float factor = a[m][product.taps.at[r]];
      FDJAX_UNROLL for (int v = 0; v < Vectors; ++v) sums[m][v] += factor * b[v];
    }
  }
  FDJAX_UNROLL for (int m = 0; m < Rows; ++m) {
    FDJAX_UNROLL for (int v = 0; v < Vectors; ++v) store(sums[m][v], c[m] + v * Lanes);
  }
}

template <int Lanes, int Vectors>
void multiply_panel(const Product& product, Index column) {
  constexpr int kRows = std::min(kMostRows, (kRegisters - 2 - Vectors) / Vectors);
  in_blocks<kRows>(product.rows.count, [&](Index row, auto rows) {
    multiply_block<Lanes, rows(), Vectors>(product, row, column);
  });
}

// Few columns take vectors of eight lanes, which most CPUs run twice as often as those of sixteen.
constexpr int kNarrow = std::min(kLanes, 8);
constexpr Index room_for(Index columns) {
  return columns <= kNarrow ? kNarrow : rounded_up(columns);
}

void multiply(Product product, Index columns) {
  for (Index left = product.taps.count; left > 0; product.adds = true) {
    const Index depth = product.taps.count = divided_up(left, divided_up(left, kDepth));
    if (columns <= kNarrow) {
      multiply_panel<kNarrow, 1>(product, 0);
    } else {
      in_blocks<kMostVectors>(divided_up(columns, kLanes), [&](Index first, auto vectors) {
        multiply_panel<kLanes, vectors()>(product, first * kLanes);
      });
    }
    product.taps.at += depth;
    product.b.data += depth * product.b.stride;
    left -= depth;
  }
}

// The offsets of all the points of a grid, in row-major order.
class Grid {
 public:
  struct Axis {
    Index count, step;
  };

  Grid(Axis outer, Axis middle, Axis inner) : offsets_(outer.count * middle.count * inner.count) {
    Index* next = offsets_.data();
    for (Index i = 0; i < outer.count; ++i) {
      for (Index j = 0; j < middle.count; ++j, next += inner.count) {
        Index offset = i * outer.step + j * middle.step;
        for (Index k = 0; k < inner.count; ++k, offset += inner.step) next[k] = offset;
      }
    }
  }

  Offsets part(Index first, Index count) const { return {offsets_.data() + first, count}; }

 private:
  Scratch<Index> offsets_;
};

// A matrix as a right factor. If its rows are not whole vectors, it is copied to where the last
// one can be read past its end.
class Factor {
 public:
  Factor(const float* matrix, Index rows, Index columns)
      : is_whole_(room_for(columns) == columns), copy_(is_whole_ ? 0 : rows * columns + kLanes) {
    if (!is_whole_) std::fill_n(std::copy_n(matrix, rows * columns, copy_.data()), kLanes, 0.f);
    source = {is_whole_ ? matrix : copy_.data(), columns};
  }

  Source source;

 private:
  bool is_whole_;
  Scratch<> copy_;
};

// Room for a result. If its rows are not whole vectors, it is made apart and then delivered.
class Result {
 public:
  Result(float* matrix, Index rows, Index columns)
      : matrix_{matrix, columns},
        rows_(rows),
        apart_(room_for(columns) == columns ? 0 : rows * room_for(columns)) {
    target = {room_for(columns) == columns ? matrix : apart_.data(), room_for(columns)};
  }

  void deliver() const {
    if (target.data == matrix_.data) return;
    copy_rows({target.data, target.stride}, matrix_, rows_, matrix_.stride);
  }

  Target target;

 private:
  Target matrix_;
  Index rows_;
  Scratch<> apart_;
};

struct Convolution : Windows {
  using Windows::Windows;

  Index taps() const { return down.size * across.size * channels; }
  Index together() const { return std::clamp<Index>(kPositions / positions(), 1, batch); }

  // Calls function(first, end) for parts of a range, on several threads if there is much to do.
  template <class Function>
  void share(const Workers& workers, Index count, const Function& function) const {
    const Index worth = divided_up(batch * positions() * taps() * features, kWorthAThread);
    const Index parts = std::min({worth, workers.count(), count});
    workers.run(parts, [&](Index i) { function(count * i / parts, count * (i + 1) / parts); });
  }
};

// The patches of a few images: tap r of position m is at padded(...)[positions[m] + taps[r]].
class Patches {
 public:
  Patches(const Convolution& sizes, const Array& images)
      : sizes_(sizes),
        images_(images.floats()),
        line_(sizes.across.padded() * sizes.channels),
        image_(sizes.down.padded() * line_),
        pads_(image_ != sizes.pixels() * sizes.channels),
        copy_(pads_ ? sizes.together() * image_ : 0, 0.f),
        positions({sizes.together(), image_}, {sizes.down.outputs, sizes.down.stride * line_},
                  {sizes.across.outputs, sizes.across.stride * sizes.channels}),
        taps({sizes.down.size, sizes.down.dilation * line_},
             {sizes.across.size, sizes.across.dilation * sizes.channels}, {sizes.channels, 1}) {}

  const float* padded(Index first, Index count) const {
    const Index height = sizes_.down.inputs, width = sizes_.across.inputs * sizes_.channels;
    const float* from = images_ + first * height * width;
    if (!pads_) return from;
    const Index corner = sizes_.down.padding * line_ + sizes_.across.padding * sizes_.channels;
    for (Index n = 0; n < count; ++n) {
      for (Index y = 0; y < height; ++y, from += width) {
        std::copy_n(from, width, &copy_[n * image_ + corner + y * line_]);
      }
    }
    return copy_.data();
  }

 private:
  const Convolution& sizes_;
  const float* images_;
  Index line_, image_;
  bool pads_;
  Scratch<> copy_;

 public:
  const Grid positions, taps;
};

// (images, kernel) -> maps
void convolve(const Call& call) {
  const Array &images = call.arguments[0], &maps = call.results[0];
  const Convolution sizes(images, maps, call.options);
  const Factor kernel(call.arguments[1].floats(), sizes.taps(), sizes.features);
  sizes.share(call.workers, sizes.batch, [&](Index first, Index end) {
    const Patches patches(sizes, images);
    for (Index n = first; n < end; n += sizes.together()) {
      const Index count = std::min(sizes.together(), end - n), rows = count * sizes.positions();
      const Result result(maps.floats() + n * maps.size / sizes.batch, rows, sizes.features);
      multiply({patches.padded(n, count), patches.positions.part(0, rows),
                patches.taps.part(0, sizes.taps()), kernel.source, result.target, false},
               sizes.features);
      result.deliver();
    }
  });
}

// (images, the maps' gradient) -> the kernel's gradient. Taps and positions change places.
void kernel_gradient(const Call& call) {
  const Array &images = call.arguments[0], &maps = call.arguments[1], &kernel = call.results[0];
  const Convolution sizes(images, maps, call.options);
  if (maps.size == 0) return void(std::fill_n(kernel.floats(), kernel.size, 0.f));
  sizes.share(call.workers, sizes.taps(), [&](Index first, Index end) {
    const Patches patches(sizes, images);
    const Result result(kernel.floats() + first * sizes.features, end - first, sizes.features);
    for (Index n = 0; n < sizes.batch; n += sizes.together()) {
      const Index count = std::min(sizes.together(), sizes.batch - n);
      const Index depth = count * sizes.positions();
      const Factor gradient(maps.floats() + n * maps.size / sizes.batch, depth, sizes.features);
      multiply({patches.padded(n, count), patches.taps.part(first, end - first),
                patches.positions.part(0, depth), gradient.source, result.target, n > 0},
               sizes.features);
    }
    result.deliver();
  });
}

// Adds to a line of pixels a strip for each window, which holds the channels of the window's taps.
void add_strips(const Slide& across, Index channels, Source strips, float* line) {
  for (Index tap = 0; tap < across.size; ++tap) {
    Index first = 0, end = across.outputs;
    while (first < end && !across.holds(across.place(first, tap))) ++first;
    while (first < end && !across.holds(across.place(end - 1, tap))) --end;
    if (first == end) continue;
    add_rows({strips[first] + tap * channels, strips.stride},
             {line + across.place(first, tap) * channels, across.stride * channels}, end - first,
             channels);
  }
}

// (kernel, the maps' gradient) -> the images' gradient, a line of pixels at a time.
//
// The vectors run along a whole row of the kernel. So few channels still fill them, and neither
// stride nor padding brings in zeros to multiply.
void images_gradient(const Call& call) {
  const Array &maps = call.arguments[1], &images = call.results[0];
  const Convolution sizes(images, maps, call.options);
  if (maps.size == 0) return void(std::fill_n(images.floats(), images.size, 0.f));
  const Slide &down = sizes.down, &across = sizes.across;
  const Index features = sizes.features, strip = across.size * sizes.channels;
  const Index room = room_for(strip), line = across.inputs * sizes.channels;

  const Scratch<> turned(down.size * features * room);
  const Target kernel{turned.data(), room};
  for (Index i = 0; i < down.size; ++i) {
    const float* row = call.arguments[0].floats() + i * strip * features;
    transpose(row, features, strip, features, kernel[i * features], room);
  }
  for (Index r = 0; r < down.size * features; ++r) std::fill(kernel[r] + strip, kernel[r + 1], 0.f);

  const Index together = sizes.together(), map = sizes.positions() * features;
  const Grid windows({together, map}, {1, 0}, {across.outputs, features});
  const Grid depth({1, 0}, {1, 0}, {features, 1});
  sizes.share(call.workers, sizes.batch, [&](Index first, Index end) {
    const Scratch<> strips(together * across.outputs * room);
    for (Index n = first; n < end; n += together) {
      const Index count = std::min(together, end - n);
      for (Index y = 0; y < down.inputs; ++y) {
        bool is_reached = false;
        for (Index i = 0; i < down.size; ++i) {
          const Index row = (y - down.place(0, i)) / down.stride;
          if (row < 0 || row >= down.outputs || down.place(row, i) != y) continue;
          multiply({maps.floats() + n * map + row * across.outputs * features,
                    windows.part(0, count * across.outputs), depth.part(0, features),
                    Source{kernel[i * features], room}, Target{strips.data(), room}, is_reached},
                   strip);
          is_reached = true;
        }
        for (Index k = 0; k < count; ++k) {
          float* pixels = images.floats() + ((n + k) * down.inputs + y) * line;
          std::fill_n(pixels, line, 0.f);
          if (!is_reached) continue;
          add_strips(across, sizes.channels, {&strips[k * across.outputs * room], room}, pixels);
        }
      }
    }
  });
}

const Offer kOutput("convolution", convolve);
const Offer kKernelGradient("convolution_kernel_gradient", kernel_gradient);
const Offer kImagesGradient("convolution_images_gradient", images_gradient);

}  // namespace
}  // namespace fdjax
