// The private network of a test process. No packet that a test sends can leave it.
#pragma once

#include <optional>

#include "tests/support/shell.h"

namespace mendcast::network {

/// Moves this process into new network and mount namespaces, in which it is root. Must be called
/// before any thread starts. Returns "" on success, and otherwise the reason for the failure.
std::string isolate();

/// Adds a host, which is a network namespace with one link to a shared bridge, and returns its IP
/// address, in brackets for IPv6. Segmentation offloads are off, so that the kernel counts the
/// headers of every datagram.
std::string add_host(const std::string& name, int number, bool is_ipv6 = false);
void remove_hosts();

/// Returns a command prefix that runs a command on the host.
Words on_host(const std::string& name);

/// Replaces the host's nftables rules for incoming packets. An empty string removes them.
void filter_input(const std::string& name, const std::string& rules);

/// Limits a node's link in both directions to a rate such as "2mbit". An empty rate removes the
/// limit.
void throttle(int node, const std::string& rate);

/// Routes a host's link through wirefilter(1), which can delay, reorder and duplicate packets
/// according to `options`. The filter runs until this object is destroyed.
class ImpairedLink {
 public:
  ImpairedLink(int host_number, const std::string& options);

 private:
  Scratch files_;
  std::optional<Job> hub_;
  std::optional<Job> filter_;
};

/// Returns the total number of bytes that all hosts have sent, as counted by the kernel.
uint64_t bytes_sent();

/// Returns the number of bytes that have been sent on the loopback interface.
uint64_t bytes_on_loopback();

/// Returns the number of bytes that have crossed a node's link in either direction.
uint64_t bytes_through_link(int node);

}  // namespace mendcast::network
