// Prometheus's text format.
#pragma once

#include <fmt/core.h>

#include <string>
#include <vector>

namespace mendcast::http {

class Exposition {
 public:
  using Labels = std::vector<std::pair<const char*, std::string>>;

  static constexpr const char* content_type = "text/plain; version=0.0.4";

  /// The samples that follow belong to this metric. Its name says if it is a counter or a gauge.
  Exposition& metric(const std::string& name, std::string_view help) {
    return begin(name, help, name.ends_with("_total") ? "counter" : "gauge");
  }
  /// Its samples need the suffixes _bucket, _sum and _count.
  Exposition& histogram(const std::string& name, std::string_view help) {
    return begin(name, help, "histogram");
  }

  template <typename Number>
  Exposition& sample(Number value, const Labels& labels = {}, std::string_view suffix = "") {
    std::string pairs;
    for (const auto& [key, words] : labels) {
      pairs += fmt::format("{}{}=\"", pairs.empty() ? "{" : ",", key);
      for (const char c : words)
        pairs += c == '"' || c == '\\' ? std::string{'\\', c} : std::string{c};
      pairs += '"';
    }
    text += fmt::format("{}{}{}{} {}\n", name_, suffix, pairs, pairs.empty() ? "" : "}", +value);
    return *this;
  }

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
