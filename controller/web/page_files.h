#pragma once

#include <map>
#include <string>
#include <string_view>

namespace mendcast::controller {

/// Returns the dashboard's files, keyed by URL path. The build embeds them from the `page` folder.
const std::map<std::string, std::string_view>& page_files();

}  // namespace mendcast::controller
