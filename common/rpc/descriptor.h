// Operations on a socket's file descriptor that involve no address.
#pragma once

#include <cstddef>

namespace mendcast {

/// Returns true if `fd` has any of the poll(2) `events`, or an error. It does not wait.
bool is_ready(int fd, short events);

/// Keeps the kernel from queueing megabytes for a peer that does not read.
void limit_unsent_bytes(int tcp_socket);

/// Returns true if the socket is of the family AF_INET6. It may still carry IPv4.
bool is_ipv6_socket(int socket);
/// Returns the size of the IP header of a connected socket's packets.
size_t ip_header_bytes_of(int socket);

}  // namespace mendcast
