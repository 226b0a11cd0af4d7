// A bucket's CORS rules: which web pages may make which requests of it.
#pragma once

#include "common/http/exchange.h"
#include "gateway/protocol/xml.h"

namespace mendcast::s3 {

class CorsRules {
 public:
  /// From a CORSConfiguration.
  static Result<CorsRules> parse(const std::string& xml);
  /// That again, without what is idle.
  XmlDocument document() const;

  /// The headers that let the browser go on, or none if no rule does. `request_headers` has commas
  /// between the names.
  http::Headers allow(const std::string& origin, const std::string& method,
                      const std::string& request_headers = "") const;

 private:
  using Rule = std::map<std::string, std::vector<std::string>>;  // the values of each element

  std::vector<Rule> rules_;
};

}  // namespace mendcast::s3
