/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * libtpot: drives the tpot module, and intercepts plain clients without it.
 *
 * Unless it says otherwise, a function that returns an int returns 0 or a
 * negative errno, and one that returns a pointer returns NULL and sets errno.
 * A handle belongs to the network namespace that it was opened in, and to one
 * thread at a time. No call waits for the network.
 *
 * How the ABI grows: handles are opaque; enums gain values at their end;
 * structs that the library passes to a callback gain members at their end;
 * the struct that a caller fills in starts with its own size.
 */
#ifndef TPOT_H
#define TPOT_H

#include <errno.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/socket.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Prefixes and ports */

/* Most entries in one list. */
#define TPOT_PREFIXES_MAX 1024
#define TPOT_PORTS_MAX 256

/* Room for any formatted prefix, port range or endpoint, and its NUL. */
#define TPOT_STRLEN 56

/* A single address is a prefix of full length. */
struct tpot_prefix {
	uint8_t family; /* AF_INET or AF_INET6; AF_UNSPEC for no address */
	uint8_t len;
	uint8_t addr[16]; /* network byte order; zero past @len bits */
};

/* An inclusive range. Ports are in host byte order throughout. */
struct tpot_ports {
	uint16_t first;
	uint16_t last;
};

struct tpot_endpoint {
	struct tpot_prefix addr;
	uint16_t port;
};

/*
 * Parse "192.0.2.0/24" or "2001:db8::1", and "80" or "8000-8099". On -EINVAL,
 * *@why (unless @why is NULL) is a static phrase that names the fault.
 */
int tpot_prefix_parse(const char *text, struct tpot_prefix *prefix,
		      const char **why);
int tpot_ports_parse(const char *text, struct tpot_ports *ports,
		     const char **why);

/* These return @buf. An endpoint reads "192.0.2.1:80" or "[2001:db8::1]:80". */
char *tpot_prefix_format(const struct tpot_prefix *prefix,
			 char buf[TPOT_STRLEN]);
char *tpot_ports_format(const struct tpot_ports *ports, char buf[TPOT_STRLEN]);
char *tpot_endpoint_format(const struct tpot_endpoint *endpoint,
			   char buf[TPOT_STRLEN]);

/* Is it in any entry of @list? An IPv4-mapped address counts as IPv4. */
bool tpot_prefix_match(const struct tpot_prefix *list, size_t count,
		       const struct sockaddr *addr);
bool tpot_ports_match(const struct tpot_ports *list, size_t count,
		      uint16_t port);

/* The module */

/*
 * Any call on a struct tpot returns -TPOT_ENOMODULE while the module is not
 * loaded. The library never causes it to be loaded, and a handle keeps working
 * when the module is loaded later, or again.
 */
#define TPOT_ENOMODULE ENOPKG

struct tpot;

struct tpot *tpot_open(void);
void tpot_close(struct tpot *tpot);

/* Why the handle's last failed call failed, in the kernel's words if any. */
const char *tpot_error(const struct tpot *tpot);

enum tpot_key {
	TPOT_KEY_OFFER, /* ports: local connections to these invite a proxy */
	TPOT_KEY_GATEWAY, /* prefixes: so do forwarded ones from these */
	TPOT_KEY_PORTS, /* ports: take invitations to these */
	TPOT_KEY_LISTENER, /* number: and hand them to this local port */
	TPOT_KEY_ADDRESS, /* prefixes: where sources tunnel to, one a family */
	TPOT_KEY_PEERS, /* prefixes */
	TPOT_KEY_BYPASS, /* prefixes */
	TPOT_KEY_INVISIBLE, /* number: 0 or 1 */
	TPOT_KEY_MARK, /* number: TPOT_MARK_OFFER, for tpot_socket_offer() */
	TPOT_KEY_UDP_PORT, /* number */
	/* Three numbers that only tpot_config_get() fills in. */
	TPOT_KEY_HEARTBEAT, /* the owner's timeout in ms */
	TPOT_KEY_STALLED, /* 1 while the owner's heartbeat is overdue */
	TPOT_KEY_FLOWS, /* flows held */

	TPOT_KEY_PRIVATE, /* prefixes: private or on-link ones that may be taken */
	TPOT_KEY_BRIDGE, /* number: from tpot_intercept_bridge() */
};

/* Some keys with their values. */
struct tpot_config;

struct tpot_config *tpot_config_new(void);
void tpot_config_free(struct tpot_config *config);

/*
 * Give @key a value, which is copied. An empty list or a zero clears the key in
 * the module. -EINVAL: not a key of that type. -ERANGE: the number doesn't fit.
 * -E2BIG: too many entries.
 */
int tpot_config_put_prefixes(struct tpot_config *config, enum tpot_key key,
			     const struct tpot_prefix *list, size_t count);
int tpot_config_put_ports(struct tpot_config *config, enum tpot_key key,
			  const struct tpot_ports *list, size_t count);
int tpot_config_put_number(struct tpot_config *config, enum tpot_key key,
			   uint32_t number);

/* An absent key reads as empty or zero. A list lasts until its key changes. */
const struct tpot_prefix *tpot_config_prefixes(const struct tpot_config *config,
					       enum tpot_key key,
					       size_t *count);
const struct tpot_ports *tpot_config_ports(const struct tpot_config *config,
					   enum tpot_key key, size_t *count);
uint32_t tpot_config_number(const struct tpot_config *config,
			    enum tpot_key key);

/* Reads the keys in force, without privilege. The caller frees *@config. */
int tpot_config_get(struct tpot *tpot, struct tpot_config **config);

/* Changes the keys in @config and no others, all or none. */
int tpot_config_set(struct tpot *tpot, const struct tpot_config *config);

/*
 * Sets keys that revert when @tpot is closed or its process dies, in place of
 * all that it owned before. The module forwards SYNs whenever @timeout_ms pass
 * without a tpot_heartbeat(). -EBUSY: another handle is the owner.
 *
 * The handle keeps a copy of @config, also on -TPOT_ENOMODULE and -EBUSY.
 */
int tpot_config_own(struct tpot *tpot, const struct tpot_config *config,
		    uint32_t timeout_ms);

/*
 * Tells the module that the owner is alive, and sets the owned keys again if
 * the module lacks them. So 0 means that the module is loaded and has them.
 */
int tpot_heartbeat(struct tpot *tpot);

struct tpot_stat {
	const char *name;
	const char *help;
	uint64_t value;
};

enum tpot_flow_role {
	TPOT_FLOW_SOURCE,
	TPOT_FLOW_GATEWAY,
	TPOT_FLOW_PROXY,
};

enum tpot_flow_encap {
	TPOT_FLOW_IPIP,
	TPOT_FLOW_UDP,
	TPOT_FLOW_UNWRAPPED,
};

enum tpot_flow_state {
	TPOT_FLOW_OPEN,
	TPOT_FLOW_STALLED, /* the proxy's agent has stopped */
	TPOT_FLOW_CUT, /* no encapsulation reaches the proxy */
};

/*
 * A flow, a path or an event. A path has no origin, and its source is our
 * address. An address that is absent has the family AF_UNSPEC; a role, encap or
 * state that is absent is -1.
 */
struct tpot_flow {
	struct tpot_endpoint source;
	struct tpot_endpoint origin;
	struct tpot_prefix proxy;
	bool nat;
	int role; /* enum tpot_flow_role */
	int encap; /* enum tpot_flow_encap */
	int state; /* enum tpot_flow_state */
	uint32_t rtt_ms; /* paths only */
	uint64_t age_ms;
	uint64_t packets;
	uint64_t bytes;
	const char *reason; /* events only, else NULL: a counter's name */
};

/* Static strings such as "proxy", "udp" and "cut"; "unknown" for the rest. */
const char *tpot_role_name(int role);
const char *tpot_encap_name(int encap);
const char *tpot_state_name(int state);

/*
 * What a callback gets lasts until it returns, and it must not use the handle.
 * If it returns a negative errno it is not called again, and the call that ran
 * it returns that.
 */
typedef int tpot_stat_fn(const struct tpot_stat *stat, void *arg);
typedef int tpot_flow_fn(const struct tpot_flow *flow, void *arg);

/* Counters need no privilege; flows, paths and events need CAP_NET_ADMIN. */
int tpot_stats_dump(struct tpot *tpot, tpot_stat_fn *fn, void *arg);
int tpot_flows_dump(struct tpot *tpot, tpot_flow_fn *fn, void *arg);
int tpot_paths_dump(struct tpot *tpot, tpot_flow_fn *fn, void *arg);

/*
 * Returns a descriptor, which the handle owns, to poll for events. When it is
 * readable, tpot_events_read() passes on those that wait, without blocking.
 * Carry on after -ENOBUFS (events were lost) and -TPOT_ENOMODULE (the module
 * was just unloaded; events resume when it is back).
 */
int tpot_events_open(struct tpot *tpot);
int tpot_events_read(struct tpot *tpot, tpot_flow_fn *fn, void *arg);

/* Sockets */

#define TPOT_MARK_OFFER 0x1050
#define TPOT_MARK_VERIFIED 0x1051
#define TPOT_MARK_CLIENT 0x1052 /* on packets from intercepted plain clients */
#define TPOT_MARK_RENEWAL 0x1053 /* used within tpot_intercept_renew() */

/*
 * Returns a transparent, non-blocking, close-on-exec listener on the loopback
 * address of @family. If *@port is 0 a free port is chosen and stored there.
 * With @shared, more listeners may join it on that port (SO_REUSEPORT).
 * getsockname() on a socket accepted from it gives the origin.
 */
int tpot_socket_listen(int family, uint16_t *port, bool shared);

/*
 * Makes the coming connect() on @fd invite a proxy, on any port, provided that
 * TPOT_KEY_MARK is set. If @verified, connect() completes only once the tunnel
 * has passed a fresh probe: use that for a request that can't be sent twice.
 */
int tpot_socket_offer(int fd, bool verified);

/*
 * Returns the enum tpot_flow_state of the connection that @fd opened, or
 * -ENOENT if it is plain TCP, or if this host's own NAT changed its source.
 * Unless it is open, no response will come.
 */
int tpot_socket_state(struct tpot *tpot, int fd);

/* Plain clients: nftables tproxy rules, which work without the module */

/* New connections go around the listener this long after the last renewal. */
#define TPOT_INTERCEPT_TIMEOUT_MS 2000

struct tpot_intercept_rules {
	size_t size; /* sizeof(struct tpot_intercept_rules) */
	const struct tpot_prefix *clients; /* take SYNs from these */
	size_t client_count;
	const struct tpot_ports *ports; /* to these ports */
	size_t port_count;
	const struct tpot_prefix *bypass; /* but not to these addresses */
	size_t bypass_count;
	uint16_t listener; /* from tpot_socket_listen(), and not the module's */
	/* Of private and on-link addresses, take SYNs only to these. */
	const struct tpot_prefix *privates;
	size_t private_count;
	const char *bridge; /* also take what this bridge would pass; or NULL */
};

struct tpot_intercept;

/* Opening changes nothing. Closing removes all that the handle installed. */
struct tpot_intercept *tpot_intercept_open(void);
void tpot_intercept_close(struct tpot_intercept *intercept);
const char *tpot_intercept_error(const struct tpot_intercept *intercept);

/*
 * Installs @rules, or puts them in the place of the last ones in one step. They
 * take a SYN only once this host's routes and firewall have let it through.
 * Connections already taken stay, so rules with no clients drain. The rules
 * vanish if the process dies. -EBUSY: another handle intercepts here.
 */
int tpot_intercept_set(struct tpot_intercept *intercept,
		       const struct tpot_intercept_rules *rules);

/*
 * Takes new connections for the next TPOT_INTERCEPT_TIMEOUT_MS. Call it after
 * the first tpot_intercept_set(), and then about twice a second. With
 * @module_active, SYNs that carry TCP option 253 are left to the module.
 * -ENOBUFS: not renewed, because the listener's accept queue is full.
 * -E2BIG: not renewed, because this host has over TPOT_PREFIXES_MAX subnets.
 * -ENODEV: renewed, but the rules' bridge, or its routes, can't be used.
 */
int tpot_intercept_renew(struct tpot_intercept *intercept, bool module_active);

/* The index of the rules' bridge at the last renewal, or 0 if it is of no use. */
uint32_t tpot_intercept_bridge(const struct tpot_intercept *intercept);

#ifdef __cplusplus
}
#endif

#endif /* TPOT_H */
