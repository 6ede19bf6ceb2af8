// The maximum or the sum of each window, and their gradients.
#include <limits>

#include "runs.h"
#include "windows.h"

namespace fdjax {
namespace {

constexpr float kLowest = -std::numeric_limits<float>::infinity();
constexpr Index kPadding = -1;

// One window over one vector of channels.
struct Window {
  const Index* taps;  // the offsets of its pixels from `image`, or kPadding
  Index count, image, output;

  // Calls function(tap, its place in the images) for each tap that is not padding.
  template <class Function>
  FDJAX_INLINE void each_pixel(const Function& function) const {
    for (Index tap = 0; tap < count; ++tap) {
      if (taps[tap] != kPadding) function(tap, image + taps[tap]);
    }
  }
};

// Calls function(window, a vector of zeros as wide as it) for all of them.
template <class Function>
FDJAX_INLINE void in_windows(const Windows& sizes, const Function& function) {
  const Slide down = sizes.down, across = sizes.across;
  const Index channels = sizes.channels, count = down.size * across.size;
  const Scratch<Index> taps(across.outputs * count);
  for (Index row = 0; row < down.outputs; ++row) {
    Index* next = taps.data();
    for (Index column = 0; column < across.outputs; ++column) {
      for (Index i = 0; i < down.size; ++i) {
        for (Index j = 0; j < across.size; ++j) {
          const Index y = down.place(row, i), x = across.place(column, j);
          *next++ =
              down.holds(y) && across.holds(x) ? (y * across.inputs + x) * channels : kPadding;
        }
      }
    }
    for (Index n = 0; n < sizes.batch; ++n) {
      in_vectors(channels, [&](Index first, auto zeros) {
        const Index image = n * sizes.pixels() * channels + first;
        const Index line = (n * down.outputs + row) * across.outputs * channels + first;
        for (Index column = 0; column < across.outputs; ++column) {
          function(Window{&taps[column * count], count, image, line + column * channels}, zeros);
        }
      });
    }
  }
}

template <class Combine>
FDJAX_INLINE void pool(const Call& call, float start, const Combine& combine) {
  const float* images = call.arguments[0].floats();
  float* maps = call.results[0].floats();
  in_windows({call.arguments[0], call.results[0], call.options}, [=](Window window, auto zeros) {
    auto total = zeros + start;
    window.each_pixel(
        [&](Index, Index place) { total = combine(total, load<decltype(zeros)>(images + place)); });
    store(total, maps + window.output);
  });
}

// images -> maps. A NaN in a window makes its maximum NaN.
void max_pool(const Call& call) {
  pool(call, kLowest, [](auto most, auto next) {
    const auto larger = next > most ? next : most;
    return next == next ? larger : next;
  });
}

void sum_pool(const Call& call) {
  pool(call, 0.f, [](auto sum, auto next) { return sum + next; });
}

// Adds share_of(window, the gradient of its result)(tap) to each pixel of each window.
template <class Share>
FDJAX_INLINE void spread(const Call& call, const Share& share_of) {
  const float* maps = call.arguments[1].floats();
  float* images = call.results[0].floats();
  std::fill_n(images, call.results[0].size, 0.f);
  in_windows({call.results[0], call.arguments[1], call.options}, [=](Window window, auto zeros) {
    using Vector = decltype(zeros);
    const auto share = share_of(window, load<Vector>(maps + window.output));
    window.each_pixel([&](Index tap, Index place) {
      store(load<Vector>(images + place) + share(tap), images + place);
    });
  });
}

// (images, the maps' gradient) -> the images' gradient. As in XLA, a tap takes the lead unless the
// leader is at least as large, and padding takes part as −∞. So the first of a tie wins.
void max_pool_gradient(const Call& call) {
  spread(call, [images = call.arguments[0].floats()](Window window, auto gradient) {
    using Vector = decltype(gradient);
    Vector most = Vector{} + kLowest;
    decltype(most < most) winner{};
    for (int32_t tap = 0; tap < window.count; ++tap) {
      const Index offset = window.taps[tap];
      const Vector next =
          offset == kPadding ? Vector{} + kLowest : load<Vector>(images + window.image + offset);
      const auto stays = most >= next;
      winner = stays ? winner : decltype(winner){} + tap;
      most = stays ? most : next;
    }
    return [=](Index tap) { return winner == static_cast<int32_t>(tap) ? gradient : Vector{}; };
  });
}

void sum_pool_gradient(const Call& call) {
  spread(call, [](Window, auto gradient) { return [=](Index) { return gradient; }; });
}

const Offer kMax("max_pool", max_pool), kMaxGradient("max_pool_gradient", max_pool_gradient);
const Offer kSum("sum_pool", sum_pool), kSumGradient("sum_pool_gradient", sum_pool_gradient);

}  // namespace
}  // namespace fdjax
