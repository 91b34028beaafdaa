/* The interface of a fairdisk cost-model plugin, for C99 and later, and C++.
 *
 * A plugin is a shared object that defines `fairdisk_cost_model`. It runs inside the daemon, with the
 * daemon's rights. examples/raid_cost_model.c is a whole one.
 *
 * A plugin that works today will work with every later fairdisk. Structs grow only at their end, and each
 * starts with its size as its writer knew it. Before reading a field that is marked as added later, check
 * that `size` covers it.
 */
#ifndef FAIRDISK_COST_MODEL_H
#define FAIRDISK_COST_MODEL_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define FAIRDISK_COST_VERSION 1

/* More of both may come. Charge an unknown operation its `linear_ns`, and ignore an unknown flag. */
enum {
  FAIRDISK_COST_READ = 0,
  FAIRDISK_COST_WRITE = 1,
  FAIRDISK_COST_FLUSH = 2,
  FAIRDISK_COST_TRIM = 3,
  FAIRDISK_COST_ZERO = 4 /* zeros that the device makes itself; others are a write */
};
enum {
  FAIRDISK_COST_SEQUENTIAL = 1, /* starts where one of its disk's recent requests ended */
  FAIRDISK_COST_FUA = 2         /* must be durable when it completes */
};

/* Valid only during `init`. */
struct fairdisk_cost_setup {
  uint32_t size;
  uint32_t error_size;
  char* error;          /* room for the reason why `init` failed */
  const char* argument; /* the config's model.argument, or "" */

  /* The device's rates, configured or measured: bytes, and 4 KiB requests, a second. */
  double rbps, rseqiops, rrandiops, wbps, wseqiops, wrandiops;
  double flushiops, trimiops; /* 0 if not known */
};

struct fairdisk_cost_request {
  uint32_t size;
  uint32_t op;
  uint64_t flags;
  uint64_t length;  /* in bytes */
  double linear_ns; /* what the built-in linear model charges for it */
};

struct fairdisk_cost_plugin {
  uint32_t size;    /* sizeof(struct fairdisk_cost_plugin) */
  uint32_t version; /* FAIRDISK_COST_VERSION */

  /* Optional. Returns 0, and may set `*state`; anything else refuses the config. It is also called just to
   * check a config, with stand-ins for rates that are not known yet. Several instances can be alive at once,
   * so keep all that belongs to one in its state. */
  int (*init)(const struct fairdisk_cost_setup* setup, void** state);

  /* For how many nanoseconds the request occupies the whole device. This is on the issue path of every disk:
   * it must not block, allocate or throw. Several threads may call it at once, also for requests that are
   * never sent, so the answer should depend on the arguments alone. */
  double (*cost)(void* state, const struct fairdisk_cost_request* request);

  /* Optional. Ends an instance whose `init` succeeded. */
  void (*destroy)(void* state);
};

__attribute__((visibility("default"))) extern const struct fairdisk_cost_plugin fairdisk_cost_model;

#ifdef __cplusplus
}
#endif

#endif
