// Checks that the concurrent operations on one object are linearizable: that each can be given an
// instant between its start and its end, so that every result is what a single client would have
// seen in that order.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "common/base/limits.h"

namespace mendcast::linearizability {

/// One request, as its client saw it. An object has a content and a label, which stand for its data
/// and its metadata. Both are empty if it does not exist, as is the case at first. No two puts may
/// have the same content, and no two puts or updates the same label.
struct Operation {
  enum class Kind { get, put, remove, update };
  enum class Answer {
    success,
    not_found,
    /// The object exists, but its content is not `expected`.
    condition_failed,
    /// The request failed or is still running. It may take effect once, at any later time.
    unknown,
  };

  Kind kind = Kind::get;
  Answer answer = Answer::unknown;
  std::string content;  ///< What a put stores, or what a get returned.
  std::string label;    ///< What a put or an update stores, or what a get returned.
  /// For a conditional put or remove, the content that the object must have. For a successful
  /// update, the content to which it was applied.
  std::optional<std::string> expected;
  Time begun;
  Time ended;
  /// Set if the operation may have seen an outdated version. Its answer then says nothing about the
  /// current one, but a change that it made must last.
  bool may_be_stale = false;
};

/// Returns "" if `history` is linearizable. Otherwise describes the first operation that cannot be
/// explained, and those around it. A thousand operations of four clients take under a second.
std::string find_violation(const std::vector<Operation>& history);

}  // namespace mendcast::linearizability
