// Asio's own code, which is compiled once.
#include <boost/asio/impl/src.hpp>
