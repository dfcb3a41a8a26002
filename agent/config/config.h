/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * tpotd's configuration file, read into plain structs. Any thread may read a
 * loaded one, since only backends.h's part changes. Defaults are filled in.
 */
#ifndef TPOT_CONFIG_H
#define TPOT_CONFIG_H

#include <stdio.h>

#include "http/url.h"
#include "io/addr.h"
#include "spread/cost.h"
#include "tls/names.h"
#include "tpot.h"

#define CONFIG_ERROR_MAX 1024

/* Every list has these two members. An IPv6 address is for IPv6 alone. */
struct config_sockaddrs {
	union addr *items;
	size_t count;
};

struct config_prefixes {
	struct tpot_prefix *items;
	size_t count;
};

struct config_ports {
	struct tpot_ports *items;
	size_t count;
};

struct config_strings {
	char **items;
	size_t count;
};

/* At most one address of each family; all zeroes where none was given. */
struct config_addresses {
	struct in_addr in;
	struct in6_addr in6;
};

/* A host name in lower case, or an IP address without brackets. */
struct config_endpoint {
	char *host;
	uint16_t port;
	bool is_tls;
	bool is_unix; /* then @host is a socket's path, and @port is 0 */
};

#define CONFIG_BACKENDS_MAX 64

/* One or more, and no two the same. */
struct config_backends {
	struct config_endpoint *items;
	size_t count;
	struct backend_states *states; /* see backends.h */
};

/* Every section starts with this. */
struct config_section {
	bool present; /* in the file, even if empty */
	unsigned int line;
	char *name; /* of [site NAME], in lower case, or [rule NAME] */
};

enum config_log_format {
	CONFIG_LOG_COMBINED,
	CONFIG_LOG_SQUID,
	CONFIG_LOG_JSON,
};

#define CONFIG_PARENTS_MAX 8

struct config_bypass {
	char *name; /* a host or "*.suffix"; NULL if it is @prefix */
	struct tpot_prefix prefix;
};

struct config_bypasses {
	struct config_bypass *items;
	size_t count;
};

struct config_agent {
	struct config_section section;
	char *name; /* letters, digits, '.', '-' and '_'; may start with a digit */
	char *control; /* fits in sun_path */
	bool control_given; /* false: it is the default path */
	unsigned int workers; /* "auto" is already a number */
	unsigned int max_connections;
	unsigned int header_timeout_ms;
	unsigned int idle_timeout_ms;
	unsigned int connect_timeout_ms;
	unsigned int origin_timeout_ms;
	bool origin_timeout_given; /* then it holds for every request */
	unsigned int drain_ms;
	char *access_log; /* NULL: off */
	enum config_log_format access_log_format;
	union addr metrics; /* no family: off */
	union addr admin; /* the same */
	char *identity; /* may be NULL */
	struct config_strings revoked;
	struct config_strings parents; /* "HOST:PORT", in lower case */
	struct config_bypasses parent_bypass;
	char *parent_login; /* a file; may be NULL */
	char *parent_credentials; /* what it holds, in base64 */
	struct config_strings include; /* emptied once its file has been read */
};

struct config_cache {
	struct config_section section;
	uint64_t memory;
	char *directory; /* NULL: memory only */
	uint64_t disk;
	unsigned int lock_timeout_ms;
	bool linked_mirrors;
	struct config_strings profiles;
};

struct config_intercept {
	struct config_section section;
	struct config_ports ports;
	struct config_addresses address;
	struct config_prefixes clients;
	struct config_prefixes bypass;
	struct config_prefixes private; /* or on-link, and yet to be taken */
	struct config_prefixes peers; /* empty: the module's default */
	char *bridge; /* or NULL */
};

struct config_https {
	struct config_section section;
	struct config_strings decrypt;
	bool decrypt_given; /* false: all that the identity may sign */
	struct names hosts; /* that @decrypt stands for */
	char *origin_ca; /* may be NULL */
};

/* Where a section listens for TLS. Without that, the rest is NULL. */
struct config_tls {
	struct config_sockaddrs listen;
	char *certificate;
	char *key; /* NULL: it is in the certificate's file */
	bool waits; /* for a certificate that is not there yet */
	struct certificate *loaded; /* one of the config's @certificates */
};

struct config_proxy {
	struct config_section section;
	struct config_sockaddrs listen;
	struct config_tls tls;
	struct config_prefixes clients;
	struct config_ports ports; /* that a request's URL may name */
	struct config_ports connect_ports; /* empty: CONNECT is refused */
};

/* Sites may share a listening address with each other, not with [proxy]. */
struct config_site {
	struct config_section section; /* name: a host, "*.suffix" or "*" */
	struct config_sockaddrs listen;
	struct config_tls tls;
	struct config_backends backends;
	char *backend_name; /* may be NULL */
	char *backend_ca; /* NULL: the system's roots */
	bool publish;
	struct config_strings statics; /* prefixes of decoded paths */
	char *watch; /* may be NULL */
	unsigned int poll_ms; /* 0 is never */
	const struct config_site *lasting; /* see site_lasting() */
	unsigned int account; /* see ledger.h; only config_load() sets it */
};

enum config_goal {
	CONFIG_GOAL_BANDWIDTH,
	CONFIG_GOAL_LATENCY,
};

struct config_spread {
	struct config_section section;
	unsigned int lease_ms;
	enum mechanism mechanism;
	enum config_goal goal;
	unsigned int reopen_ms;
	struct config_prefixes children;
	bool children_given; /* false: the default of config.md */
	unsigned int subscriptions;
	struct config_prefixes multicast_from; /* empty: private addresses */
};

/* What names an object. Keys that drop the host are private to their rule. */
enum config_rule_key {
	CONFIG_KEY_URL, /* host, path and query */
	CONFIG_KEY_HOST_PATH, /* the query is left out */
	CONFIG_KEY_PATH, /* the host and the query are left out */
};

/* How the origin is asked about each use of a copy. */
enum config_check {
	CONFIG_CHECK_NO,
	CONFIG_CHECK_YES, /* by whichever of the next two suits the request */
	CONFIG_CHECK_HEAD,
	CONFIG_CHECK_GET,
};

/* How a path names its body's hash. */
enum config_digest {
	CONFIG_DIGEST_NONE,
	CONFIG_DIGEST_SHA256,
	CONFIG_DIGEST_BLAKE2B,
	CONFIG_DIGEST_SHA256_NIX,
};

#define CONFIG_SEGMENT_MAX 32

struct config_rule {
	struct config_section section;
	struct config_strings match;
	enum config_rule_key key;
	bool ignore_query; /* so a URL that has one shares the key too */
	bool ignore_escapes; /* of + and ~ */
	bool immutable; /* a stored 200 is fresh for ever */
	enum config_check check;
	unsigned int secret_segment; /* of the path, from 1; or 0 */
	enum config_digest digest;
	unsigned int lifetime_ms; /* where the origin states none */
	unsigned int stale_if_error_ms;
	unsigned int refresh_ms; /* 0 is never */
	struct config_strings anonymous_fields; /* in lower case */
	unsigned int account; /* its profile's, in ledger.h; else 0 */
};

/* A profile's rules, on hosts of the operator's. */
struct config_profile {
	struct config_section section;
	struct config_strings hosts; /* "[SCHEME://]HOST[:PORT][/PATH]" */
};

/* What the mirror does to the answers for a path. The first is preferred. */
enum config_edit {
	CONFIG_EDIT_NONE,
	CONFIG_EDIT_LINKS, /* those in the body are pointed at the mirror */
	CONFIG_EDIT_HEAD, /* a HEAD's redirect to another host becomes a 200 */
};

/* What the proxy's port serves as a mirror, by the profiles in force. */
struct config_mirror {
	bool is_on;
	struct globs *hosts;
	struct globs *public_hosts;
	struct globs *registries;
	struct globs *edits;
	char *default_namespace; /* with the next, or NULL */
	char *default_registry;
};

#define CONFIG_THRESHOLD_MAX 16
#define CONFIG_MEMBERS_MAX 64
#define CONFIG_WEIGHT_MAX 1000
#define CONFIG_SIBLINGS_MAX 32
#define CONFIG_MIRRORS_MAX 16

/* A member, or a sibling. No two in a list have the same @addr. */
struct config_neighbour {
	union addr addr; /* of a sibling, with its ICP port */
	uint16_t weight; /* of a member */
	uint16_t http_port; /* of a sibling */
};

struct config_neighbours {
	struct config_neighbour *items;
	size_t count;
};

struct config_cluster {
	struct config_section section;
	union addr listen; /* one of @members */
	struct config_neighbours members;
	char *secret_file;
	unsigned int timeout_ms;
	uint64_t copy_rate; /* bytes a second; 0: no second copies */
	unsigned int local_copies; /* requests that make an object hot; or 0 */
};

struct config_icp {
	struct config_section section;
	union addr listen;
	struct config_neighbours siblings;
	unsigned int timeout_ms;
	unsigned int window; /* queries in one verdict; 0: always ask */
};

struct config_mirrors {
	struct config_section section;
	struct config_strings urls; /* in normal form, and ending in '/' */
};

struct config_share {
	struct config_section section;
	union addr listen; /* no family: it only hands out lists */
	struct config_prefixes peers; /* empty: private agents, and no site */
	uint64_t threshold;
	unsigned int uploads;
};

#define CONFIG_CAST_MTU_MIN 576

/* How to send to a group, or listen to it. */
struct config_cast {
	union addr group;
	union addr source; /* with no port; no family if not given */
	char *interface; /* may be NULL */
	uint64_t rate; /* bits a second */
	unsigned int redundancy; /* percent */
	unsigned int mtu;
};

struct config_multicast {
	struct config_section section;
	struct config_cast cast;
};

enum config_role {
	CONFIG_RECEIVER,
	CONFIG_MASTER,
};

struct config_broadcast {
	struct config_section section;
	struct config_cast cast;
	enum config_role role;
	union addr master; /* no family: there are no reports */
	char *key_file;
	uint64_t max_size;
	struct config_prefixes receivers; /* empty: nobody may report */
	unsigned int threshold;
	unsigned int filter;
};

#define CONFIG_NAMED_MAX 4096 /* sections of each kind that takes a name */
#define CONFIG_NAME_SLOTS ((size_t)8 * CONFIG_NAMED_MAX)

struct config_name {
	uint16_t id; /* the kind of section */
	uint16_t number; /* among those, from 1; 0 if the slot is free */
};

/* [agent], [cache] and [spread] hold their defaults even if they are absent. */
struct config {
	uint64_t serial; /* no other config of this process has it; never 0 */
	struct config_agent agent;
	struct config_cache cache;
	struct config_intercept intercept;
	struct config_https https;
	struct config_proxy proxy;
	struct config_spread spread;
	struct config_cluster cluster;
	struct config_icp icp;
	struct config_share share;
	struct config_multicast multicast;
	struct config_broadcast broadcast;
	struct config_mirrors *mirrors;
	size_t mirrors_count;
	struct config_site *sites;
	size_t site_count;
	struct config_profile *profiles;
	size_t profile_count;
	struct config_mirror mirror;
	uint64_t profile_accounts; /* a bit for that of each profile in force */
	struct globs *profile_hosts; /* each with its profile's account */
	struct config_rule *rules; /* the operator's, and then the profiles' */
	size_t rule_count;
	struct globs *patterns; /* of all rules, each with its rule's index */
	/* Only config_load() reads the files behind these. */
	struct fleet *fleet; /* NULL without an identity */
	struct certificate **certificates;
	size_t certificate_count;
	struct config_name names[CONFIG_NAME_SLOTS];
};

/*
 * Reads and validates a file, with those that it includes. On failure returns
 * NULL and leaves one printable line, "FILE:LINE: cause", in @error. It logs what
 * a section needs to have an effect.
 */
struct config *config_load(const char *path, char error[CONFIG_ERROR_MAX]);

/* Only parses text in memory, and includes nothing. @path names it in errors. */
struct config *config_parse(const char *path, const char *text, size_t len,
			    char error[CONFIG_ERROR_MAX]);

void config_free(struct config *config);

/* Logs each folder that a start would need, and that this host lacks. */
void config_warn_of_folders(const struct config *config);

/* Prints the settings in force, as a file that means the same. */
void config_print(const struct config *config, FILE *out);

/*
 * Calls @tell with "[section] key", or "[section]", for each setting that only
 * a restart can take from what it is in @old to what it is in @new.
 */
void config_compare(const struct config *old, const struct config *new,
		    void (*tell)(const char *setting, void *arg), void *arg);

/*
 * The site for @host (any case, with or without a port) among those that
 * listen on @listener, which is an address from the config: the exact name,
 * else the longest "*.suffix", else "*", else NULL.
 */
const struct config_site *config_find_site(const struct config *config,
					   const union addr *listener,
					   const char *host, size_t host_len);
/* The same for a hello's @name. With none, it is the first that listens there. */
const struct config_site *config_find_tls_site(const struct config *config,
					       const union addr *listener,
					       struct str name);
/* The best site for @host among those that listen on @port, or NULL. */
const struct config_site *config_site_on_port(const struct config *config,
					      struct str host, uint16_t port,
					      bool is_tls);

/* The listener that would take a connection to @addr, if a site there has @host. */
const union addr *config_site_listener(const struct config *config,
				       const union addr *addr, struct str host,
				       bool is_tls);

/* Would a request for @host go to @site, on one of its listeners? */
bool config_site_serves(const struct config *config,
			const struct config_site *site, const char *host,
			size_t host_len);

/* The first in the file that does, or NULL. */
const struct config_site *config_site_serving(const struct config *config,
					      struct str host);
/* The one whose section has just that name, or NULL. */
const struct config_site *config_site_named(const struct config *config,
					    struct str name);

bool config_endpoint_equal(const struct config_endpoint *a,
			   const struct config_endpoint *b);
/* How many of them are https://. */
size_t config_count_tls(const struct config_backends *backends);

/* The first rule that matches @url's scheme, authority and path, or NULL. */
const struct config_rule *config_find_rule(const struct config *config,
					   const struct http_url *url);

/* If the mirror serves @authority, sets @url to its origin, with no path. */
bool config_mirror_host(const struct config *config, struct str authority,
			struct http_url *url);
/* The same for a container client's namespace, which is empty if it gave none. */
bool config_mirror_registry(const struct config *config, struct str name,
			    struct http_url *url);
/* Is @url at a host that takes no credentials? */
bool config_mirror_is_public(const struct config *config,
			     const struct http_url *url);
enum config_edit config_mirror_edit(const struct config *config,
				    const struct http_url *url);

/* Does parent-bypass list @host, which is in lower case, or one of its @addrs? */
bool config_bypasses_parents(const struct config *config, struct str host,
			     const struct addr_list *addrs);

/* The account of the profile in force that has @url's host, or LEDGER_OTHER. */
unsigned int config_find_account(const struct config *config,
				 const struct http_url *url);

/* NULL unless the identity has one, and that is valid now. */
const struct signer *config_signer(const struct config *config);
/* Does [https] open @host for clients? It is in lower case, with no final dot. */
bool config_opens(const struct config *config, struct str host);

#endif
