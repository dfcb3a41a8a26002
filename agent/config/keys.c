// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * Every key, once. Parsing, defaults, printing and freeing all walk this table,
 * and a unit test holds docs/reference/config.md to it.
 */
#include <net/if.h>
#include <limits.h>
#include <string.h>
#include <sys/un.h>

#include "config/keys.h"
#include "config/reader.h"
#include "spread/node.h"
#include "store/disk/disk.h"

#define KEY(section, key, member, kind, ...)                         \
	{                                                            \
		.name = (key), .type = &config_type_##kind,          \
		.offset = offsetof(struct config_##section, member), \
		__VA_ARGS__                                          \
	}
#define TIMEOUT(key, member, value)                                       \
	KEY(agent, key, member, duration, .fallback = (value), .min = 10, \
	    .max = 24 * 3600 * 1000)

#define SUN_PATH_MAX (sizeof(((struct sockaddr_un *)0)->sun_path) - 1)
#define MAX_LISTEN 64
#define RULE_MAX_MS (30ULL * 24 * 3600 * 1000)
#define RESTART .needs_restart = true

static const struct config_key agent_keys[] = {
	KEY(agent, "include", include, paths, .fallback = "none", .max = 1024),
	KEY(agent, "name", name, name, .max = 64, RESTART),
	KEY(agent, "control", control, path,
	    .fallback = "/run/tpot/control.sock", .max = SUN_PATH_MAX, RESTART),
	KEY(agent, "workers", workers, workers, .fallback = "auto", .min = 1,
	    .max = 256, RESTART),
	KEY(agent, "max-connections", max_connections, count,
	    .fallback = "100000", .min = 1, .max = 10000000),
	TIMEOUT("header-timeout", header_timeout_ms, "30s"),
	TIMEOUT("idle-timeout", idle_timeout_ms, "2min"),
	TIMEOUT("connect-timeout", connect_timeout_ms, "15s"),
	TIMEOUT("origin-timeout", origin_timeout_ms, "1min"),
	KEY(agent, "drain", drain_ms, duration, .fallback = "1h",
	    .max = 7 * 24 * 3600 * 1000),
	KEY(agent, "access-log", access_log, path_or_off, .fallback = "off",
	    .max = PATH_MAX - 1),
	KEY(agent, "access-log-format", access_log_format, log_format,
	    .fallback = "combined"),
	KEY(agent, "metrics", metrics, sockaddr, .fallback = "off"),
	KEY(agent, "admin", admin, sockaddr, .fallback = "off"),
	KEY(agent, "parent", parents, parents, .fallback = "none",
	    .max = CONFIG_PARENTS_MAX),
	KEY(agent, "parent-bypass", parent_bypass, bypasses, .fallback = "none",
	    .max = 1024),
	KEY(agent, "parent-login", parent_login, path, .max = PATH_MAX - 1),
	KEY(agent, "identity", identity, path, .max = PATH_MAX - 1),
	KEY(agent, "revoked", revoked, identities, .fallback = "none",
	    .max = 8192),
	{ 0 },
};

static const struct config_key cache_keys[] = {
	KEY(cache, "memory", memory, size, .fallback = "256M", .min = 64 << 10,
	    .max = 16ULL << 40, RESTART),
	KEY(cache, "directory", directory, path, .max = PATH_MAX - 1, RESTART),
	KEY(cache, "disk", disk, size, .fallback = "10G", .min = DISK_MIN_SIZE,
	    .max = DISK_MAX_SIZE, RESTART),
	KEY(cache, "lock-timeout", lock_timeout_ms, duration,
	    .fallback = "900ms", .min = 10, .max = 3600 * 1000),
	KEY(cache, "linked-mirrors", linked_mirrors, bool, .fallback = "yes"),
	KEY(cache, "profiles", profiles, profiles, .fallback = "none",
	    .max = 64),
	{ 0 },
};

static const struct config_key intercept_keys[] = {
	KEY(intercept, "ports", ports, ports, .fallback = "80", .min = 1,
	    .max = TPOT_PORTS_MAX),
	KEY(intercept, "address", address, addresses, .min = 1, .max = 2),
	KEY(intercept, "clients", clients, prefixes, .fallback = "none",
	    .max = TPOT_PREFIXES_MAX),
	KEY(intercept, "bypass", bypass, prefixes, .fallback = "none",
	    .max = TPOT_PREFIXES_MAX),
	KEY(intercept, "private", private, prefixes, .fallback = "none",
	    .max = TPOT_PREFIXES_MAX),
	KEY(intercept, "peers", peers, prefixes, .min = 1,
	    .max = TPOT_PREFIXES_MAX),
	KEY(intercept, "bridge", bridge, link, .max = IFNAMSIZ - 1),
	{ 0 },
};

static const struct config_key https_keys[] = {
	KEY(https, "decrypt", decrypt, opened, .max = 8192),
	KEY(https, "origin-ca", origin_ca, path, .max = PATH_MAX - 1),
	{ 0 },
};

#define TLS_KEYS(section)                                           \
	KEY(section, "listen-tls", tls.listen, sockaddrs, .min = 1, \
	    .max = MAX_LISTEN),                                     \
		KEY(section, "certificate", tls.certificate, path,  \
		    .max = PATH_MAX - 1),                           \
		KEY(section, "certificate-key", tls.key, path,      \
		    .max = PATH_MAX - 1)

static const struct config_key proxy_keys[] = {
	KEY(proxy, "listen", listen, sockaddrs, .fallback = "127.0.0.1:3128",
	    .min = 1, .max = MAX_LISTEN),
	TLS_KEYS(proxy),
	KEY(proxy, "clients", clients, prefixes, .fallback = "127.0.0.0/8, ::1",
	    .min = 1, .max = 8192),
	KEY(proxy, "ports", ports, ports, .fallback = "80, 443, 1024-65535",
	    .min = 1, .max = TPOT_PORTS_MAX),
	KEY(proxy, "connect-ports", connect_ports, ports, .fallback = "443",
	    .max = TPOT_PORTS_MAX),
	{ 0 },
};

static const struct config_key site_keys[] = {
	KEY(site, "listen", listen, sockaddrs, .fallback = "0.0.0.0:80",
	    .min = 1, .max = MAX_LISTEN),
	TLS_KEYS(site),
	KEY(site, "wait-for-certificate", tls.waits, bool, .fallback = "no"),
	KEY(site, "backend", backends, backends, .required = true, .min = 1,
	    .max = CONFIG_BACKENDS_MAX),
	KEY(site, "backend-name", backend_name, host, .max = 253),
	KEY(site, "backend-ca", backend_ca, path, .max = PATH_MAX - 1),
	KEY(site, "publish", publish, bool, .fallback = "no"),
	KEY(site, "static", statics, url_paths, .min = 1, .max = 1024),
	KEY(site, "watch", watch, path, .max = PATH_MAX - 1),
	KEY(site, "poll", poll_ms, interval, .fallback = "off", .min = 100,
	    .max = 24 * 3600 * 1000),
	{ 0 },
};

static const struct config_key spread_keys[] = {
	KEY(spread, "lease", lease_ms, duration, .fallback = "10s",
	    .min = SPREAD_LEASE_MIN_MS, .max = SPREAD_LEASE_MAX_MS, RESTART),
	KEY(spread, "mechanism", mechanism, mechanism, .fallback = "auto",
	    RESTART),
	KEY(spread, "goal", goal, goal, .fallback = "bandwidth", RESTART),
	KEY(spread, "reopen", reopen_ms, duration, .fallback = "1min",
	    .min = 100, .max = 24 * 3600 * 1000, RESTART),
	KEY(spread, "children", children, prefixes, .max = 8192),
	KEY(spread, "subscriptions", subscriptions, count,
	    .fallback = "4000000", .min = 16, .max = 1000000000, RESTART),
	KEY(spread, "multicast-from", multicast_from, prefixes, .min = 1,
	    .max = 8192),
	{ 0 },
};

static const struct config_key rule_keys[] = {
	KEY(rule, "match", match, patterns, .required = true, .min = 1,
	    .max = 1024),
	KEY(rule, "key", key, rule_key, .fallback = "url"),
	KEY(rule, "ignore-query", ignore_query, bool, .fallback = "no"),
	KEY(rule, "ignore-escapes", ignore_escapes, bool, .fallback = "no"),
	KEY(rule, "immutable", immutable, bool, .fallback = "no"),
	KEY(rule, "check", check, check, .fallback = "no"),
	KEY(rule, "secret-segment", secret_segment, count, .fallback = "0",
	    .max = CONFIG_SEGMENT_MAX),
	KEY(rule, "digest", digest, digest, .fallback = "none"),
	KEY(rule, "lifetime", lifetime_ms, interval, .fallback = "off",
	    .min = 1000, .max = RULE_MAX_MS),
	KEY(rule, "stale-if-error", stale_if_error_ms, interval,
	    .fallback = "off", .min = 1000, .max = RULE_MAX_MS),
	KEY(rule, "refresh", refresh_ms, interval, .fallback = "off",
	    .min = 1000, .max = RULE_MAX_MS),
	KEY(rule, "anonymous-fields", anonymous_fields, field_names,
	    .fallback = "none", .max = 64),
	{ 0 },
};

static const struct config_key profile_keys[] = {
	KEY(profile, "hosts", hosts, bases, .required = true, .min = 1,
	    .max = 32),
	{ 0 },
};

static const struct config_key cluster_keys[] = {
	KEY(cluster, "listen", listen, sockaddr, .required = true, RESTART),
	KEY(cluster, "members", members, members, .required = true, .min = 1,
	    .max = CONFIG_MEMBERS_MAX),
	KEY(cluster, "secret-file", secret_file, path, .required = true,
	    .max = PATH_MAX - 1, RESTART),
	KEY(cluster, "timeout", timeout_ms, duration, .fallback = "2s",
	    .min = 100, .max = 20000, RESTART),
	KEY(cluster, "copy-rate", copy_rate, size, .fallback = "10M",
	    .max = 1ULL << 36),
	KEY(cluster, "local-copies", local_copies, count, .fallback = "0",
	    .max = 255),
	{ 0 },
};

static const struct config_key icp_keys[] = {
	KEY(icp, "listen", listen, sockaddr, .required = true),
	KEY(icp, "siblings", siblings, siblings, .required = true, .min = 1,
	    .max = CONFIG_SIBLINGS_MAX),
	KEY(icp, "timeout", timeout_ms, duration, .fallback = "250ms",
	    .min = 10, .max = 10000),
	KEY(icp, "window", window, count, .fallback = "500", .max = 1000000),
	{ 0 },
};

static const struct config_key mirrors_keys[] = {
	KEY(mirrors, "urls", urls, urls, .required = true, .min = 1,
	    .max = CONFIG_MIRRORS_MAX),
	{ 0 },
};

static const struct config_key share_keys[] = {
	KEY(share, "listen", listen, sockaddr, .fallback = "off", RESTART),
	KEY(share, "peers", peers, prefixes, .min = 1, .max = 8192),
	KEY(share, "threshold", threshold, size, .fallback = "1M",
	    .min = 64 << 10, .max = 1ULL << 40),
	KEY(share, "uploads", uploads, count, .fallback = "32", .max = 100000),
	{ 0 },
};

#define CAST_KEYS(section, parity)                                          \
	KEY(section, "group", cast.group, sockaddr, .required = true),      \
		KEY(section, "source", cast.source, address),               \
		KEY(section, "interface", cast.interface, path, .max = 15), \
		KEY(section, "rate", cast.rate, rate, .fallback = "100M",   \
		    .min = 10000, .max = 100000000000),                     \
		KEY(section, "redundancy", cast.redundancy, count,          \
		    .fallback = (parity), .max = 99),                       \
		KEY(section, "mtu", cast.mtu, count, .fallback = "1500",    \
		    .min = CONFIG_CAST_MTU_MIN, .max = 9000)

static const struct config_key multicast_keys[] = {
	CAST_KEYS(multicast, "7"),
	{ 0 },
};

static const struct config_key broadcast_keys[] = {
	CAST_KEYS(broadcast, "20"),
	KEY(broadcast, "role", role, role, .fallback = "receiver"),
	KEY(broadcast, "master", master, sockaddr, .fallback = "off"),
	KEY(broadcast, "key-file", key_file, path, .required = true,
	    .max = PATH_MAX - 1),
	KEY(broadcast, "max-size", max_size, size, .fallback = "64M",
	    .min = 64 << 10, .max = 1 << 30),
	KEY(broadcast, "receivers", receivers, prefixes, .min = 1, .max = 8192),
	KEY(broadcast, "threshold", threshold, count, .fallback = "2", .min = 1,
	    .max = CONFIG_THRESHOLD_MAX),
	KEY(broadcast, "filter", filter, count, .fallback = "1",
	    .max = 1000000),
	{ 0 },
};

#define SECTION(kind)                       \
	.name = #kind, .keys = kind##_keys, \
	.offset = offsetof(struct config, kind)
#define NAMED(kind, array)                                     \
	.name = #kind, .keys = kind##_keys, .named = true,     \
	.offset = offsetof(struct config, array),              \
	.count_offset = offsetof(struct config, kind##_count), \
	.size = sizeof(struct config_##kind)

const struct config_section_type config_sections[CONFIG_SECTION_COUNT] = {
	[CONFIG_AGENT] = { SECTION(agent), .always = true },
	[CONFIG_CACHE] = { SECTION(cache), .always = true },
	[CONFIG_INTERCEPT] = { SECTION(intercept) },
	[CONFIG_HTTPS] = { SECTION(https) },
	[CONFIG_PROXY] = { SECTION(proxy) },
	[CONFIG_SPREAD] = { SECTION(spread), .always = true },
	[CONFIG_SITE] = { NAMED(site, sites) },
	[CONFIG_RULE] = { NAMED(rule, rules) },
	[CONFIG_PROFILE] = { NAMED(profile, profiles) },
	[CONFIG_CLUSTER] = { SECTION(cluster) },
	[CONFIG_ICP] = { SECTION(icp), RESTART },
	[CONFIG_MIRRORS] = { NAMED(mirrors, mirrors) },
	[CONFIG_SHARE] = { SECTION(share) },
	[CONFIG_MULTICAST] = { SECTION(multicast), RESTART },
	[CONFIG_BROADCAST] = { SECTION(broadcast), RESTART },
};

struct config_section *config_section_at(const struct config *config,
					 enum config_section_id id,
					 size_t index)
{
	const struct config_section_type *type = &config_sections[id];
	const char *base = (const char *)config;
	char *items;

	if (!type->named)
		return index ? NULL : (void *)(base + type->offset);
	if (index >= *(const size_t *)(base + type->count_offset))
		return NULL;
	memcpy(&items, base + type->offset, sizeof(items));
	return (void *)(items + index * type->size);
}

const struct config_key *config_key_find(enum config_section_id id,
					 const char *name)
{
	const struct config_key *key;

	for (key = config_sections[id].keys; key->name; key++)
		if (!strcmp(key->name, name))
			return key;
	return NULL;
}

const char *config_nearest_key(enum config_section_id id, const char *name)
{
	const struct config_key *key;
	const char *best = NULL;

	for (key = config_sections[id].keys; key->name; key++)
		best = config_nearer(name, best, key->name);
	return best;
}

const char *config_nearest_section(const char *name)
{
	const char *best = NULL;

	for (int id = 0; id < CONFIG_SECTION_COUNT; id++)
		best = config_nearer(name, best, config_sections[id].name);
	return best;
}
