// Cutting a front of two objectives by the area that each point alone dominates. The definition is
// in area.py.
#pragma once

#include "crowding.h"

namespace jaxmode {

template <class T>
void cut_by_area(Matrix<const T> f, Mask member, Matrix<const int> place, int count, int rounds,
                 Span<Flag> kept) {
  const Rows rows(member);
  kept.fill(false);
  if (count <= 0 || rows.size == 0) return;

  // The points that are left stand in one line, with half of their objectives beside them.
  Index length = rows.size;
  Buffer<int> line(length);
  T scale[2];
  for (Index m : {1, 0}) {
    order_by_place(rows, place[m], line);
    const T span = f[line[length - 1]][m] / 2 - f[line[0]][m] / 2;
    scale[m] = span > 0 ? 1 / span : 1;
  }
  Buffer<T> x(length), y(length);
  for (Index i = 0; i < length; ++i) x[i] = f[line[i]][0] / 2, y[i] = f[line[i]][1] / 2;
  Buffer<std::int32_t> padded_area(length + 2);
  Buffer<Flag> everyone(length, true), goes(length);
  for (int round = 1; round <= rounds && length > count; ++round) {
    const Span<std::int32_t> area = padded_area.slice(1, length + 1);
    for (Index i = 1; i < length - 1; ++i) {
      const T width = (x[i + 1] - x[i]) * scale[0], height = (y[i - 1] - y[i]) * scale[1];
      area[i] = sort_key(static_cast<float>(width * height));
    }
    area[0] = area[length - 1] = sort_key(kInfinity<float>);
    padded_area[0] = padded_area[length + 1] = std::numeric_limits<std::int32_t>::max();
    smallest<std::int32_t>(area, everyone.first(length), int(length - count), goes.first(length));
    if (round < rounds) {
      for (Index i = 0; i < length; ++i) {
        goes[i] = goes[i] & (area[i] < padded_area[i]) & (area[i] <= padded_area[i + 2]);
      }
    }
    Index left = 0;
    for (Index i = 0; i < length; ++i) {
      line[left] = line[i], x[left] = x[i], y[left] = y[i];
      left += !goes[i];
    }
    length = left;
  }
  for (const int row : line.first(length)) kept[row] = true;
}

}  // namespace jaxmode
