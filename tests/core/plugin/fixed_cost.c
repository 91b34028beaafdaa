/* Charges every request what its argument says. Macros break it in the ways that a loader must notice. */
#include <fairdisk/cost_model.h>
#include <stdlib.h>

int start(const struct fairdisk_cost_setup* setup, void** state) {
  double* cost = malloc(sizeof *cost);
  if (!cost) return -1;
  *cost = strtod(setup->argument, NULL);
  *state = cost;
  return 0;
}

double price(void* state, const struct fairdisk_cost_request* request) {
  (void)request;
  return *(const double*)state;
}

#if defined(PLAIN)
const struct fairdisk_cost_plugin fairdisk_cost_model = {sizeof fairdisk_cost_model, 1, start, price, free};
#elif defined(WRONG_VERSION)
const struct fairdisk_cost_plugin fairdisk_cost_model = {sizeof fairdisk_cost_model, 99, start, price, free};
#elif defined(TOO_SMALL)
const struct fairdisk_cost_plugin fairdisk_cost_model = {8, 1, start, price, free};
#elif defined(NO_COST)
const struct fairdisk_cost_plugin fairdisk_cost_model = {sizeof fairdisk_cost_model, 1, start, NULL, free};
#endif
