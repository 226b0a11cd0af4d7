#pragma once

#include <map>
#include <string>
#include <string_view>

namespace mendcast::controller {

/// The dashboard's files by path. The build makes them from the folder `page`.
const std::map<std::string, std::string_view>& page_files();

}  // namespace mendcast::controller
