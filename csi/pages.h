#pragma once

#include <boost/json/value.hpp>
#include <map>
#include <string>

#include "csi/calls.h"

namespace fairdisk::csi {

// Calls `add` for one page of a list. A token has the next ID, so it holds whatever comes and goes meanwhile.
template <typename Request, typename Response, typename Add>
void fill_page(const std::map<std::string, boost::json::value>& by_id, const Request& request,
               Response& response, const Add& add) {
  const std::string prefix = "from:";
  const std::string& token = request.starting_token();
  if (request.max_entries() < 0)
    throw Refusal(StatusCode::INVALID_ARGUMENT, "max_entries cannot be negative");
  if (!token.empty() && !token.starts_with(prefix))
    throw Refusal(StatusCode::ABORTED, "that is none of our tokens; list from the start");
  for (auto next = by_id.lower_bound(token.empty() ? token : token.substr(prefix.size()));
       next != by_id.end(); ++next) {
    if (request.max_entries() > 0 && response.entries_size() == request.max_entries())
      return response.set_next_token(prefix + next->first);
    add(next->second, *response.add_entries());
  }
}

}  // namespace fairdisk::csi
