// Builds a page of metrics in Prometheus's text exposition format.
#pragma once

#include <fmt/format.h>

#include <string>
#include <vector>

namespace mendcast::http {

class Exposition {
 public:
  using Labels = std::vector<std::pair<const char*, std::string>>;

  static constexpr const char* content_type = "text/plain; version=0.0.4";

  /// Starts a metric, to which the following samples belong. It is a counter if `name` ends in
  /// "_total", and otherwise a gauge. The prefix "mendcast_" is added to the name.
  Exposition& metric(const std::string& name, std::string_view help) {
    return begin(name, help, name.ends_with("_total") ? "counter" : "gauge");
  }
  /// Starts a histogram. Its samples must use the suffixes _bucket, _sum and _count.
  Exposition& histogram(const std::string& name, std::string_view help) {
    return begin(name, help, "histogram");
  }

  /// Appends a sample to the current metric. `suffix` is appended to the metric's name.
  template <typename Number>
  Exposition& sample(Number value, const Labels& labels = {}, std::string_view suffix = "") {
    std::string pairs;
    for (const auto& [key, label_value] : labels) {
      pairs += fmt::format("{}{}=\"", pairs.empty() ? "{" : ",", key);
      for (const char c : label_value)
        pairs += c == '"' || c == '\\' ? std::string{'\\', c} : std::string{c};
      pairs += '"';
    }
    text += fmt::format("{}{}{}{} {}\n", name_, suffix, pairs, pairs.empty() ? "" : "}", +value);
    return *this;
  }

  /// The page built so far.
  std::string text;

 private:
  Exposition& begin(const std::string& name, std::string_view help, std::string_view type) {
    name_ = "mendcast_" + name;
    text += fmt::format("# HELP {0} {1}\n# TYPE {0} {2}\n", name_, help, type);
    return *this;
  }

  std::string name_;
};

}  // namespace mendcast::http
