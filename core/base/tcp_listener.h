#pragma once

#include "core/base/fd.h"
#include "core/base/tcp_address.h"

namespace fairdisk {

// A listening TCP socket. Its connections send without delay, and end when their peer has been out of
// reach for two minutes.
class TcpListener {
 public:
  explicit TcpListener(TcpAddress address);

  int fd() const { return socket_.get(); }  // does not block
  const TcpAddress& address() const { return address_; }

  Fd accept() const;  // as UnixListener::accept

 private:
  TcpAddress address_;
  Fd socket_;
};

}  // namespace fairdisk
