// Cutting a front by shift-based density. The definition is in shifted_density.py.
#pragma once

#include <vector>

#include "ordering.h"

namespace jaxmode {

// The squared distance of a point that has no rival. It is below an end's, which is infinite.
constexpr float kAlone = std::numeric_limits<float>::max();

// Points among which to find the nearest by shifted distance. Many go into a k-d tree.
class Rivals {
 public:
  // `z` has a row per objective, and `rows` picks its columns.
  Rivals(Matrix<const float> z, Span<const int> rows)
      : z_(z),
        leaf_size_(rows.size <= 1024 ? 1024 : 128),
        rows_(rows.size),
        values_(z.rows, (rows.size + kGroup - 1) / kGroup * kGroup),
        levels_(values_.columns, 0) {
    std::copy(rows.begin(), rows.end(), rows_.begin());
    if (rows.size > leaf_size_) split(0, 0, rows.size);
    for (Index m = 0; m < z.rows; ++m) {
      for (Index i = 0; i < rows.size; ++i) values_[m][i] = z[m][rows_[i]];
      values_[m].slice(rows.size, values_.columns).fill(kInfinity<float>);
    }
  }

  // Gives each rival a level, by its row.
  template <class LevelOf>
  void set_levels(LevelOf level_of) {
    for (Index i = 0; i < rows_.size; ++i) levels_[i] = level_of(rows_[i]);
  }

  // Returns the least of `least` and the squared distances from `row` of the rivals whose level
  // `counts`.
  template <class Counts>
  float nearest(int row, float least, Counts counts) const {
    return search(row, least, counts, 0, 0, rows_.size);
  }

 private:
  static constexpr Index kVectors = 4, kGroup = kVectors * kLanes;  // stay in registers

  // A node holds the rivals from `start` to `end`, and its children are 2 node + 1 and 2 node + 2.
  static Index middle(Index start, Index end) {
    return start + (end - start) / 2 / kGroup * kGroup;
  }

  void split(Index node, Index start, Index end) {
    lowest_.resize(std::max<std::size_t>(lowest_.size(), (node + 1) * z_.rows));
    Index widest = 0;
    float largest_width = 0;
    for (Index m = 0; m < z_.rows; ++m) {
      float low = kInfinity<float>, high = -low;
      for (const int row : rows_.slice(start, end)) {
        low = std::min(low, z_[m][row]), high = std::max(high, z_[m][row]);
      }
      lowest_[node * z_.rows + m] = low;
      if (high - low > largest_width) widest = m, largest_width = high - low;
    }
    if (end - start <= leaf_size_) return;
    const Span<const float> along = z_[widest];
    std::nth_element(rows_.data + start, rows_.data + middle(start, end), rows_.data + end,
                     [along](int a, int b) { return sort_key(along[a]) < sort_key(along[b]); });
    split(2 * node + 1, start, middle(start, end));
    split(2 * node + 2, middle(start, end), end);
  }

  // Rounding keeps the order of numbers, so no rival in the node is nearer than this.
  float lower_bound(int row, Index node) const {
    float total = 0;
    for (Index m = 0; m < z_.rows; ++m) {
      const float shift = std::max(0.0f, lowest_[node * z_.rows + m] - z_[m][row]);
      total += shift * shift;
    }
    return total;
  }

  template <class Counts>
  float search(int row, float least, Counts counts, Index node, Index start, Index end) const {
    if (end - start <= leaf_size_) return scan(row, least, counts, start, end);
    const Index limits[] = {start, middle(start, end), end};
    const float bounds[] = {lower_bound(row, 2 * node + 1), lower_bound(row, 2 * node + 2)};
    const int nearer = bounds[1] < bounds[0];
    for (const int side : {nearer, 1 - nearer}) {
      if (bounds[side] >= least) continue;
      least = search(row, least, counts, 2 * node + 1 + side, limits[side], limits[side + 1]);
    }
    return least;
  }

  template <class Counts>
  float scan(int row, float least, Counts counts, Index start, Index end) const {
    Floats best = Floats{} + least;
    for (Index group = start; group < end; group += kGroup) {
      Floats totals[kVectors];
      for (Index v = 0; v < kVectors; ++v) {
        totals[v] = counts(load<Ints>(&levels_[group + v * kLanes])) ? 0 : Floats{} + kAlone;
      }
      for (Index m = 0; m < z_.rows; ++m) {
        for (Index v = 0; v < kVectors; ++v) {
          const Floats shift = load<Floats>(&values_[m][group + v * kLanes]) - z_[m][row];
          const Floats worse_by = greater(shift, Floats{});
          totals[v] += worse_by * worse_by;
        }
      }
      for (const Floats& total : totals) best = lesser(best, total);
    }
    for (int lane = 0; lane < kLanes; ++lane) least = lesser(least, best[lane]);
    return least;
  }

  Matrix<const float> z_;
  Index leaf_size_;
  Buffer<int> rows_;
  Table<float> values_;
  Buffer<int> levels_;
  std::vector<float> lowest_;  // [node][objective]
};

template <class T>
void normalised(Matrix<const T> f, Mask member, Matrix<T> z) {
  const T steps = T(1 << (__builtin_clz(unsigned(f.rows) | 1) - 1));
  const Rows rows(member), others(member, false);
  for (Index m = 0; m < f.columns && f.rows > 0; ++m) {
    const Span<T> own = z[m];
    for (Index i = 0; i < own.size; ++i) own[i] = f[i][m] / 2;
    // For the while, the other points lie on a member, and then on the best.
    for (const int row : others) own[row] = own[rows.size > 0 ? rows[0] : 0];
    KeyOf<T> low = sort_key(own[0]), high = low;
    for (const T half : own)
      low = lesser(low, sort_key(half)), high = greater(high, sort_key(half));
    const T lowest = from_key<T>(low), span = from_key<T>(high) - lowest;
    const T steps_per_unit = steps / span;
    if (!(rows.size > 0 && span > std::numeric_limits<T>::min() * 0x1p32f && span < kInfinity<T>)) {
      own.fill(0);
      continue;
    }
    for (const int row : others) own[row] = lowest;
    int total = 0;
    for (const T half : own) total += static_cast<int>((half - lowest) * steps_per_unit);
    const T scale = steps_per_unit * T(rows.size) / T(total);
    for (T& half : own) half = (half - lowest) * scale;
  }
}

inline void mark_ends(Matrix<const float> z, Mask member, Span<Flag> is_end) {
  Buffer<float> total(member.size), score(member.size);
  for (Index i = 0; i < total.size; ++i) total[i] = member[i] ? 0 : kInfinity<float>;
  for (Index m = 0; m < z.rows; ++m) {
    for (Index i = 0; i < total.size; ++i) total[i] += z[m][i];
  }
  is_end.fill(false);
  for (Index m = 0; m < z.rows; ++m) {
    for (Index i = 0; i < total.size; ++i) score[i] = z[m][i] + total[i] * 0x1p-40f;
    is_end[first_minimum<float>(score)] = true;
    for (Index i = 0; i < total.size; ++i) score[i] = total[i] - z[m][i] + z[m][i] * 0x1p-10f;
    is_end[first_minimum<float>(score)] = true;
  }
}

// Marks the `exposed` old members that a new one comes nearest to dominating.
inline void mark_threatened(Matrix<const float> z, Mask member, Index old, int exposed,
                            Span<Flag> threatened) {
  constexpr Index kVectors = 4, kGroup = kVectors * kLanes;  // stay in registers
  const Rows added(member.slice(old, member.size));
  Buffer<float> threat(old + kGroup);
  Table<float> group(z.rows, kGroup);
  group.flat().fill(0);
  for (Index start = 0; start < old; start += kGroup) {
    for (Index m = 0; m < z.rows; ++m) {
      std::copy_n(&z[m][start], std::min(kGroup, old - start), group[m].data);
    }
    Floats least[kVectors];
    for (Floats& own : least) own = Floats{} + kInfinity<float>;
    for (const int rival : added) {
      Floats lead[kVectors];
      for (Floats& own : lead) own = Floats{} - kInfinity<float>;
      for (Index m = 0; m < z.rows; ++m) {
        for (Index v = 0; v < kVectors; ++v) {
          lead[v] = greater(lead[v], z[m][old + rival] - load<Floats>(&group[m][v * kLanes]));
        }
      }
      for (Index v = 0; v < kVectors; ++v) least[v] = lesser(least[v], lead[v]);
    }
    std::memcpy(&threat[start], least, sizeof least);
  }
  smallest<float>(threat.first(old), member.first(old), exposed, threatened);
}

inline void cut_by_shifted_density(Matrix<const float> z, Mask member, int count, Index old,
                                   int exposed, Span<Flag> kept) {
  const Index size = member.size;
  if (size == 0 || count >= count_true(member)) return copy_mask(member, kept);

  Buffer<Flag> is_end(size), at_risk(size, true), safe(size);
  mark_ends(z, member, is_end);
  if (old > 0) mark_threatened(z, member, old, exposed, at_risk.first(old));
  for (Index i = 0; i < size; ++i) {
    safe[i] = member[i] & !at_risk[i];
    at_risk[i] = member[i] & at_risk[i];
  }
  const Rows rows(at_risk), safe_rows(safe);
  Rivals rivals(z, rows), safe_rivals(z, safe_rows);
  Buffer<float> ceiling(size), distance(size, 0);

  rivals.set_levels([](int row) { return row; });
  for (const int row : rows) {
    ceiling[row] = safe_rivals.nearest(row, kAlone, [](Ints) { return ~Ints{}; });
    const auto is_other = [row](Ints rival) { return rival != row; };
    distance[row] = is_end[row] ? kInfinity<float> : rivals.nearest(row, ceiling[row], is_other);
  }
  Buffer<int> level(size);
  places<float>({distance.data, size, 1}, level);
  rivals.set_levels([&](int row) { return level[row]; });
  for (const int row : rows) {
    // A point whose nearest rival is safe keeps its distance.
    if (distance[row] < ceiling[row]) {
      const auto is_sparser = [own = level[row]](Ints other) { return other > own; };
      distance[row] = rivals.nearest(row, ceiling[row], is_sparser);
    }
    distance[row] = -distance[row];
  }
  smallest<float>(distance, at_risk, std::max(count, 0) - int(safe_rows.size), kept);
  for (const int row : safe_rows) kept[row] = true;
}

}  // namespace jaxmode
