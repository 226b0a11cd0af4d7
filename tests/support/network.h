// The private network of a test process. Nothing that a test sends can leave it.
#pragma once

#include <optional>

#include "tests/support/shell.h"

namespace mendcast::network {

/// Moves this process into new network and mount namespaces, as root in them. Call it before any
/// thread starts. Gives the reason if that cannot be done.
std::string isolate();

/// Adds a host with a namespace of its own and one link to a bridge, with offloads off, so that
/// the kernel counts every datagram's headers. Gives its address.
std::string add_host(const std::string& name, int number);
void remove_hosts();

/// What to put before a command so that it runs on the host.
Words on_host(const std::string& name);

/// Replaces the host's nftables rules for what arrives.
void filter_input(const std::string& name, const std::string& rules);

/// Limits a node's link in both directions, to a rate such as "2mbit". With none, it is quick
/// again.
void throttle(int node, const std::string& rate);

/// While it lives, a host's link passes through wirefilter(1) with these options.
class BadCable {
 public:
  BadCable(int host_number, const std::string& options);

 private:
  Scratch files_;
  std::optional<Job> hub_;
  std::optional<Job> filter_;
};

/// The kernel's count of what all hosts have sent.
uint64_t bytes_sent();

}  // namespace mendcast::network
