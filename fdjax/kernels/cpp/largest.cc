// Marks the q largest of some whole numbers below 2^31. A tie goes to the lower index.
#include <algorithm>
#include <array>

#include "kernel.h"

namespace fdjax {
namespace {

constexpr int kDigit = 11, kBase = 1 << kDigit;

// Counts find the q-th largest digit by digit, and how many places are left for its equals.
void mark_largest(const Call& call) {
  const int32_t* numbers = call.arguments[0].integers();
  const Index size = call.arguments[0].size;
  Index places = call.arguments[1].integers()[0];
  int32_t cut = 0;
  for (int shift = 2 * kDigit; shift >= 0; shift -= kDigit) {
    std::array<Index, kBase> counts{};
    for (Index i = 0; i < size; ++i) {
      const int32_t leading = numbers[i] >> shift;
      if (leading >> kDigit == cut) ++counts[leading & (kBase - 1)];
    }
    int digit = std::min(kBase - 1, INT32_MAX >> shift);
    for (; digit > 0 && counts[digit] < places; --digit) places -= counts[digit];
    cut = cut << kDigit | digit;
  }
  bool* marks = static_cast<bool*>(call.results[0].data);
  for (Index i = 0; i < size; ++i) marks[i] = numbers[i] > cut;
  for (Index i = 0; i < size && places > 0; ++i) {
    if (numbers[i] == cut) {
      marks[i] = true;
      --places;
    }
  }
}

const Offer kLargest("largest", mark_largest);

}  // namespace
}  // namespace fdjax
