// Connects the Sender and Receiver state machines to UDP sockets. The driver encrypts and sends
// outgoing datagrams, decrypts incoming ones and dispatches them to their streams, and counts both.
#pragma once

#include <atomic>
#include <deque>

#include "common/multicast/receiver.h"
#include "common/multicast/sender.h"
#include "common/multicast/udp.h"

namespace mendcast::multicast {

/// Counts of dropped datagrams, by cause.
struct Drops {
  std::atomic<uint64_t> foreign = 0;   ///< Malformed, or not part of any open stream.
  std::atomic<uint64_t> forged = 0;    ///< Failed authentication.
  std::atomic<uint64_t> replayed = 0;  ///< Duplicate or out of date.
};

/// The id and the encryption key of one stream. The sender generates them, and must never reuse
/// them for another stream.
struct Channel {
  uint32_t id;
  std::string key;

  static Channel make();
};

/// Runs any number of streams over one pair of sockets. Not thread-safe. The sockets and `drops`
/// must outlive the driver.
class Driver {
 public:
  /// All datagrams are sent from the socket `own`. `group` is the socket that receives multicast,
  /// or null if none is expected.
  Driver(DatagramSocket& own, DatagramSocket* group, Drops& drops)
      : own_(own), group_(group), drops_(drops) {}

  /// Adds an outgoing stream to the unicast or multicast address `to`.
  Sender& add_sender(const Channel& channel, StreamShape shape, int receivers, const Address& to);
  /// Adds an incoming stream. `number` is this receiver's index among the sender's receivers.
  Receiver& add_receiver(const Channel& channel, Receiver receiver, int number,
                         const Address& sender);

  /// Processes the datagrams that have arrived, without blocking. Returns false if there were none.
  bool receive(Time now);
  /// Sends all datagrams and reports that are due. Returns the time at which more will be due.
  Result<Time> transmit(Time now);
  /// Returns true if any receiver has received a datagram since the last call.
  bool has_received_data() { return std::exchange(received_data_, false); }
  /// Returns how many datagrams of this size fit in a socket's receive buffer.
  uint32_t capacity(size_t datagram_bytes) const { return own_.capacity(datagram_bytes); }
  int own_fd() const { return own_.fd(); }
  int group_fd() const { return group_ != nullptr ? group_->fd() : -1; }

  /// Returns the bytes that the kernel has accepted for sending, including packet headers.
  uint64_t wire_bytes() const { return wire_bytes_; }

 private:
  struct Outbound {
    uint32_t channel;
    Sender sender;
    Cipher cipher;
    Address to;
  };
  struct Inbound {
    uint32_t channel;
    Receiver receiver;
    Cipher cipher;
    Address sender;
    uint8_t party;
    uint32_t reports = 0;
  };

  void deliver(ByteSpan datagram, Time now);
  void queue(Cipher& cipher, const Header& header, ByteView payload, const Address& to);
  void flush();

  DatagramSocket& own_;
  DatagramSocket* group_;
  Drops& drops_;
  std::deque<Outbound> outbound_;
  std::deque<Inbound> inbound_;

  // Encrypted datagrams waiting to be sent. All have the same size and destination.
  Bytes queued_;
  size_t queued_size_ = 0;
  Address queued_to_;
  bool received_data_ = false;
  uint64_t wire_bytes_ = 0;
  uint32_t highest_counter_ = 0;
};

}  // namespace mendcast::multicast
