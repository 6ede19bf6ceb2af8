// A window that slides over images, as a convolution's or a pool's does.
#pragma once

#include "vectors.h"

namespace fdjax {

// One of the two axes. Python gives its size, stride, dilation and padding in front as options.
struct Slide {
  Index inputs, outputs, size, stride, dilation, padding;

  // Where a tap of a window lies in the input. It may be in the padding.
  Index place(Index output, Index tap) const { return output * stride + tap * dilation - padding; }
  bool holds(Index input) const { return 0 <= input && input < inputs; }
  Index padded() const { return padding + std::max(inputs, place(outputs - 1, size - 1) + 1); }
};

// The sizes of a map from (batch, height, width, channels) to (batch, rows, columns, features).
struct Windows {
  Windows(const Array& images, const Array& maps, const int64_t* options)
      : batch(images.shape[0]),
        channels(images.shape[3]),
        features(maps.shape[3]),
        down{images.shape[1], maps.shape[1], options[0], options[2], options[4], options[6]},
        across{images.shape[2], maps.shape[2], options[1], options[3], options[5], options[8]} {}

  Index pixels() const { return down.inputs * across.inputs; }
  Index positions() const { return down.outputs * across.outputs; }

  Index batch, channels, features;
  Slide down, across;
};

}  // namespace fdjax
