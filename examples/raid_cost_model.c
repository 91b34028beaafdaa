/* A cost model for parity RAID. A write of whole stripes streams to the drives, but one that covers part of a
 * stripe makes the array read the old data and parity first. No straight line fits both.
 *
 *   cc -shared -fPIC -O2 -I include -o raid_cost_model.so examples/raid_cost_model.c
 *
 *   [model]
 *   kind = "plugin"
 *   plugin = "raid_cost_model.so"
 *   argument = "256"               # KiB of data in a stripe
 */
#include <fairdisk/cost_model.h>
#include <stdio.h>
#include <stdlib.h>

enum { DEFAULT_STRIPE_KIB = 256, LARGEST_STRIPE_KIB = 1 << 20 };

struct raid {
  uint64_t stripe;   /* in bytes */
  double stripe_ns;  /* to write a whole one */
  double partial_ns; /* to write a part of one, which is what a small random write does */
};

static int raid_init(const struct fairdisk_cost_setup* setup, void** state) {
  char* end = NULL;
  const long kib = *setup->argument ? strtol(setup->argument, &end, 10) : DEFAULT_STRIPE_KIB;
  if ((end && *end) || kib < 1 || kib > LARGEST_STRIPE_KIB) {
    snprintf(setup->error, setup->error_size, "\"%s\" is not a stripe's size in KiB", setup->argument);
    return -1;
  }
  struct raid* raid = malloc(sizeof *raid);
  if (!raid) return -1;
  raid->stripe = (uint64_t)kib * 1024;
  raid->stripe_ns = 1e9 * (double)raid->stripe / setup->wbps;
  raid->partial_ns = 1e9 / setup->wrandiops;
  *state = raid;
  return 0;
}

static double raid_cost(void* state, const struct fairdisk_cost_request* request) {
  const struct raid* raid = state;
  /* The array gathers sequential writes into whole stripes. FUA brings a flush, which the linear model knows.
   */
  if (request->op != FAIRDISK_COST_WRITE || request->flags & (FAIRDISK_COST_SEQUENTIAL | FAIRDISK_COST_FUA)) {
    return request->linear_ns;
  }
  const double stripes = (double)request->length / (double)raid->stripe;
  return stripes * raid->stripe_ns + (request->length % raid->stripe ? raid->partial_ns : 0);
}

const struct fairdisk_cost_plugin fairdisk_cost_model = {
    .size = sizeof(struct fairdisk_cost_plugin),
    .version = FAIRDISK_COST_VERSION,
    .init = raid_init,
    .cost = raid_cost,
    .destroy = free,
};
