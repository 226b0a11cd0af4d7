// The controller's process: its sockets, its catalog's file, and leading alone or through etcd.
#pragma once

#include "controller/controller.h"
#include "controller/standby/etcd_client.h"

namespace mendcast::controller {

struct Options {
  std::string listen;
  std::string http;
  std::string data;
  std::string key_file;
  std::string code;
  std::string point;
  bool recover = false;
  etcd::Settings etcd;
  Settings settings;
};

/// Until a signal stops it.
Result<> run_daemon(const Options& options);

}  // namespace mendcast::controller
