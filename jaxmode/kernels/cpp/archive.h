// Bringing new points into an archive. The definitions are in archive.py.
#pragma once

#include "ordering.h"
#include "sweep.h"
#include "two_objectives.h"

namespace jaxmode {

// The archive's points, placed along each objective. Empty slots share a spare last place.
class StoredPoints {
 public:
  template <class T>
  StoredPoints(Matrix<const T> f, Mask present, Matrix<const int> stored_place)
      : keys_(f.columns, f.rows + 1), place_(f.columns, present.size) {
    Table<KeyOf<T>> keys(present.size, f.columns);
    std::transform(f.data, f.data + keys.flat().size, keys.data, sort_key<T>);
    const int count = count_true(present);
    for (Index m = 0; m < f.columns; ++m) {
      // As a rule the stored places give the whole order. But a user can edit a state.
      if (arrange<KeyOf<T>>(keys, m, present, count, stored_place[m])) continue;
      Buffer<int> sorted_place(present.size);
      Table<Key> criteria(present.size, 3);
      for (Index i = 0; i < present.size; ++i) {
        criteria[i][0] = !present[i], criteria[i][1] = keys[i][m];
        criteria[i][2] = stored_place[m][i];
      }
      places<Key>(criteria, sorted_place);
      arrange<KeyOf<T>>(keys, m, present, count, sorted_place);
    }
  }
  operator Placed() const { return {keys_, place_}; }

 private:
  // Puts the keys at their places, and fills the gaps. Tells whether the places were in order.
  template <class K>
  bool arrange(Matrix<const K> keys, Index m, Mask present, int count, Span<const int> wanted) {
    const Span<Key> sorted = keys_[m];
    const Span<int> place = place_[m];
    const int spare = static_cast<int>(sorted.size - 1);
    for (Index i = 0; i < place.size; ++i) {
      place[i] = lesser<unsigned>(wanted[i] | -int(!present[i]), spare);
    }
    constexpr Key kGap = std::numeric_limits<Key>::min();
    sorted.fill(kGap);
    for (Index i = 0; i < place.size; ++i) sorted[place[i]] = keys[i][m];
    sorted[spare] = std::numeric_limits<Key>::max();
    Key highest = kGap + 1;
    Index in_order = 0;
    for (Key& key : sorted.first(spare)) {
      in_order += key >= highest;
      key = highest = greater(highest, key);
    }
    return in_order == count;
  }

  Table<Key> keys_;
  Table<int> place_;
};

// Unmarks the points that a block of new ones dominates, and those of the block that are no better
// than a stored one.
inline void drop_stored(const Block& block, Placed stored, Matrix<int> past, Span<Flag> member,
                        Span<Flag> block_member) {
  Set unbeaten = ~Set{};
  block.compare_with(stored, past, [&](Index slot, const Block::Comparison& found) {
    member[slot] = member[slot] & !meet(found.no_worse, found.better);
    unbeaten &= found.better;
  });
  for (int i = 0; i < block_member.size; ++i) {
    block_member[i] = block_member[i] & meet(unbeaten, only(i));
  }
}

// Unmarks the dominated points and the later copies, with the new points as rivals, a block at a
// time. Stored points need not meet each other.
template <class T>
void drop_in_blocks(Matrix<const T> new_f, Span<const int> rows, Placed stored,
                    const SortedPoints& added, Span<Flag> member, Span<Flag> added_member) {
  for (Index start = 0; start < rows.size; start += kBlock) {
    const Index end = std::min(start + kBlock, rows.size);
    const SortedPoints rivals(new_f, rows.slice(start, end));
    const Block block(rivals);
    Table<int> past(new_f.columns, end - start);
    drop_stored(block, stored, past, member, added_member.slice(start, end));
    Set earlier{};
    block.compare_with(added, past, [&](Index point, const Block::Comparison& found) {
      added_member[point] = added_member[point] & !meet(found.no_worse, found.better | earlier);
      if (start <= point && point < end) earlier |= only(int(point - start));
    });
  }
}

// Like `drop_in_blocks`, for three objectives. O(N log N).
template <class T>
void drop_by_sweep(Matrix<const T> f, Span<Flag> member) {
  Rows rows(member);
  sort_lexicographically(f, rows);
  Staircase front;
  for (const int row : rows) {
    const auto corner = Staircase::corner_of(f[row]);
    member[row] = !front.covers(corner);
    if (member[row]) front.add(corner);
  }
}

// Numbers the members along one objective. The new point `added_order[i]` goes before the stored
// place `past[i]`.
inline void merge_places(Span<const int> stored_place, Span<const int> added_order,
                         Span<const int> past, Span<const int> added_rows, Mask member,
                         Span<int> place) {
  const int none = static_cast<int>(place.size);
  const Index slots = stored_place.size;
  Buffer<int> stored_before(none + 2, 0), added_before(none + 1, 0);
  for (Index i = 0; i < slots; ++i) stored_before[stored_place[i] + 1] = member[i];
  std::partial_sum(stored_before.begin(), stored_before.end(), stored_before.begin());
  place.slice(slots, none).fill(none);
  int count = 0;
  for (Index i = 0; i < past.size; ++i) {
    const Index row = slots + added_rows[added_order[i]];
    place[row] = select(member[row], stored_before[past[i]] + count, none);
    added_before[past[i]] += member[row];
    count += member[row];
  }
  count = 0;
  for (Index k = 0; k <= none; ++k) stored_before[k] += count += added_before[k];
  for (Index i = 0; i < slots; ++i) place[i] = stored_before[stored_place[i]];
  for (Index i = 0; i < slots; ++i) place[i] = select(member[i], place[i], none);
}

template <class T>
void merge(Matrix<const T> f, Mask present, Matrix<const int> stored_place, Span<Flag> member,
           Matrix<int> place) {
  copy_mask(present, member);
  if (f.columns <= 2) {  // Here a distinct front has no equal values, so ages play no part.
    const Line line(f, present);
    keep_distinct_front(line, member);
    return write_places(line, member, place);
  }
  const Index slots = stored_place.columns;
  const Matrix<const T> new_f{f.data + slots * f.columns, f.rows - slots, f.columns};
  const StoredPoints stored_points(f, present.first(slots), stored_place);
  const Placed stored = stored_points;
  const Rows rows(present.slice(slots, f.rows));
  const SortedPoints added(new_f, rows);
  Table<int> past(f.columns, rows.size);
  if (sweep_is_faster(rows.size, f.columns)) {
    drop_by_sweep(f, member);
  } else {
    Buffer<Flag> added_member(rows.size, true);
    if (rows.size <= kBlock) {
      const Block block(added);
      drop_stored(block, stored, past, member, added_member);
      Set earlier{};
      block.compare_rivals([&](Index point, const Block::Comparison& found) {
        added_member[point] = added_member[point] & !meet(found.no_worse, found.better | earlier);
        earlier |= only(int(point));
      });
    } else {
      drop_in_blocks(new_f, rows, stored, added, member, added_member);
    }
    for (Index i = 0; i < rows.size; ++i) member[slots + rows[i]] = added_member[i];
  }
  for (Index m = 0; m < f.columns; ++m) {
    if (rows.size > kBlock) count_up_to(stored.keys[m], added.keys[m], past[m]);
    merge_places(stored.place[m], added.order[m], past[m], rows, member, place[m]);
  }
}

// Pairs the kept new rows with the slots that are not kept, both in order.
class Moves {
 public:
  Moves(Mask kept, Index slots) : slots_(slots), new_rows_(kept.size - slots) {
    Index free = 0;
    for (int slot = 0; slot < slots; ++slot) {
      slots_[free] = slot;
      free += !kept[slot];
    }
    count_ = std::min(free, indices_of(kept.slice(slots, kept.size), new_rows_).size);
  }

  // Copies rows of any type into the table of the slots.
  void store(Matrix<const std::byte> new_rows, Matrix<std::byte> table) const {
    if (table.columns == 0) return;
    for (Index i = 0; i < count_; ++i) {
      std::memcpy(table[slots_[i]].data, new_rows[new_rows_[i]].data, table.columns);
    }
  }

  // Writes the slots' values, given a value for each slot and then each new row.
  template <class T>
  void gather(Span<const T> values, Span<T> stored) const {
    std::copy_n(values.begin(), stored.size, stored.begin());
    for (Index i = 0; i < count_; ++i) stored[slots_[i]] = values[stored.size + new_rows_[i]];
  }

 private:
  Buffer<int> slots_, new_rows_;
  Index count_;
};

}  // namespace jaxmode
