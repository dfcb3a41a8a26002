// SPDX-License-Identifier: GPL-2.0-or-later
#include <errno.h>
#include <linux/capability.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/log.h"
#include "datapath.h"
#include "io/offer.h"
#include "listeners.h"
#include "request/settings.h"
#include "server/saturation.h"
#include "upstream/answered.h"
#include "upstream/failover.h"

#define HEARTBEAT_TIMEOUT_MS 1500

static struct tpot *module;
static struct tpot_intercept *intercept;
static struct tpot_config *module_keys;
static uint32_t module_bridge; /* in those keys */
static bool is_refused; /* by the module, so they are to be tried again */
static int module_result = 1; /* of the last call; as yet none */
static int renew_result;
static bool takes_offers;
static bool is_invisible;
/* Failover's addresses, as we last put them at the end of the module's bypass. */
static struct tpot_prefix dead[FAILOVER_ADDRESSES_MAX];
static size_t dead_count;
static bool is_draining;
static bool is_lent;
static bool has_borrowed_tables;

static int put_addresses(struct tpot_config *keys,
			 const struct config_addresses *given)
{
	struct tpot_prefix list[2] = {};
	size_t count = 0;

	if (given->in.s_addr) {
		list[count] =
			(struct tpot_prefix){ .family = AF_INET, .len = 32 };
		memcpy(list[count++].addr, &given->in, sizeof(given->in));
	}
	if (!IN6_IS_ADDR_UNSPECIFIED(&given->in6)) {
		list[count] =
			(struct tpot_prefix){ .family = AF_INET6, .len = 128 };
		memcpy(list[count++].addr, &given->in6, sizeof(given->in6));
	}
	if (!count)
		return 0;
	return tpot_config_put_prefixes(keys, TPOT_KEY_ADDRESS, list, count);
}

/* A key that the file leaves out stays the operator's, to set with tpotctl. */
static int put_prefixes(struct tpot_config *keys, enum tpot_key key,
			const struct config_prefixes *given)
{
	if (!given->count)
		return 0;
	return tpot_config_put_prefixes(keys, key, given->items, given->count);
}

/* Even if it is empty: a module that doesn't know the key would take too much. */
static int put_private(struct tpot_config *keys,
		       const struct config_prefixes *given)
{
	return tpot_config_put_prefixes(keys, TPOT_KEY_PRIVATE, given->items,
					given->count);
}

static bool put_keys(struct tpot_config *keys, const struct config *config,
		     uint16_t listener)
{
	const struct config_intercept *section = &config->intercept;

	/* A mark opens the tunnel's UDP port, which an idle agent has no use for. */
	if (!section->section.present && !config->proxy.section.present &&
	    !config->site_count)
		return true;
	if (tpot_config_put_number(keys, TPOT_KEY_MARK, TPOT_MARK_OFFER))
		return false;
	return !section->section.present ||
	       !(tpot_config_put_ports(keys, TPOT_KEY_PORTS,
				       section->ports.items,
				       section->ports.count) ||
		 tpot_config_put_number(keys, TPOT_KEY_LISTENER, listener) ||
		 put_addresses(keys, &section->address) ||
		 put_prefixes(keys, TPOT_KEY_PEERS, &section->peers) ||
		 put_prefixes(keys, TPOT_KEY_BYPASS, &section->bypass) ||
		 put_private(keys, &section->private));
}

static const char *why_no_module(int result)
{
	if (result == -TPOT_ENOMODULE)
		return "the tpot module is not loaded";
	if (result == -EPERM)
		return "configuring the tpot module needs CAP_NET_ADMIN";
	if (result == -EBUSY)
		return "another agent in this namespace has the tpot module";
	if (result == -EINVAL &&
	    strstr(tpot_error(module), "Unknown attribute"))
		return "the loaded tpot module is older than this agent: unload it and load it again";
	return tpot_error(module);
}

/* As in a container, or on a desk: it could not use the module if it had it. */
static bool is_unprivileged(void)
{
	struct __user_cap_header_struct header = {
		.version = _LINUX_CAPABILITY_VERSION_3
	};
	struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3];

	return !syscall(SYS_capget, &header, sets) &&
	       !(sets[0].effective & CAP_TO_MASK(CAP_NET_ADMIN));
}

/* Speaks only when the module stops being of use. */
static void note_module(int result)
{
	if (result && module_result >= 0 &&
	    !(result == -TPOT_ENOMODULE && is_unprivileged()))
		log_line(
			"%s; caching carries on, but no agent on the path is found or answered",
			why_no_module(result));
	module_result = result;
	offer_enable(!result);
}

static uint32_t bridge_index(void)
{
	return intercept ? tpot_intercept_bridge(intercept) : 0;
}

static void set_module(void)
{
	uint32_t bridge = bridge_index();

	if (bridge != module_bridge &&
	    !tpot_config_put_number(module_keys, TPOT_KEY_BRIDGE, bridge))
		module_bridge = bridge;
	if (!module)
		module = tpot_open();
	if (module)
		note_module(tpot_config_own(module, module_keys,
					    HEARTBEAT_TIMEOUT_MS));
	else
		log_line("cannot reach the tpot module: %s; caching carries on",
			 strerror(errno));

	is_refused = module && module_result == -EINVAL;
	is_invisible &= is_refused;
	if (!is_refused)
		dead_count = 0;
}

/* The keys that put_keys() may give, but for bypass, overridden or not. */
static bool copy_keys(struct tpot_config *keys, const struct tpot_config *from)
{
	static const enum tpot_key numbers[] = { TPOT_KEY_MARK,
						 TPOT_KEY_LISTENER };
	static const enum tpot_key lists[] = { TPOT_KEY_ADDRESS, TPOT_KEY_PEERS,
					       TPOT_KEY_PRIVATE };
	const struct tpot_prefix *prefixes;
	const struct tpot_ports *ports;
	size_t count;
	int err;

	ports = tpot_config_ports(from, TPOT_KEY_PORTS, &count);
	err = tpot_config_put_ports(keys, TPOT_KEY_PORTS, ports, count);
	if (!err && module_bridge)
		err = tpot_config_put_number(keys, TPOT_KEY_BRIDGE,
					     module_bridge);
	for (size_t i = 0; !err && i < ARRAY_SIZE(numbers); i++)
		err = tpot_config_put_number(
			keys, numbers[i], tpot_config_number(from, numbers[i]));
	for (size_t i = 0; !err && i < ARRAY_SIZE(lists); i++) {
		prefixes = tpot_config_prefixes(from, lists[i], &count);
		if (count || lists[i] == TPOT_KEY_PRIVATE)
			err = tpot_config_put_prefixes(keys, lists[i], prefixes,
						       count);
	}
	return !err;
}

/* Fills @all, which has room for TPOT_PREFIXES_MAX, and returns the count. */
static size_t bypass_and_dead(struct tpot_prefix *all,
			      const struct tpot_prefix *bypass, size_t count)
{
	for (size_t i = 0; i < count; i++)
		all[i] = bypass[i];
	return count + failover_list(all + count, TPOT_PREFIXES_MAX - count);
}

/* What the file or the operator has listed. The latter may have replaced ours. */
static const struct tpot_prefix *listed_bypass(const struct tpot_config *from,
					       size_t *count)
{
	const struct tpot_prefix *bypass =
		tpot_config_prefixes(from, TPOT_KEY_BYPASS, count);

	if (dead_count && *count >= dead_count &&
	    !memcmp(bypass + *count - dead_count, dead,
		    dead_count * sizeof(*dead)))
		*count -= dead_count;
	return bypass;
}

/*
 * Has the module pass all offers while we are saturated, and those to the addresses
 * that failover leaves alone. A missed heartbeat would also tell the agents below to
 * give up the requests that they are waiting for. The keys are owned, so they go
 * with the process.
 */
static void override_keys(bool has_news)
{
	bool invisible = takes_offers && any_is_saturated();
	struct tpot_prefix all[TPOT_PREFIXES_MAX];
	struct tpot_config *in_force, *keys;
	const struct tpot_prefix *bypass;
	bool has_dead = takes_offers && failover_list(all, 1);
	size_t listed, count;

	if (module_result ||
	    (!(has_news && has_dead) && invisible == is_invisible &&
	     has_dead == (dead_count > 0)) ||
	    tpot_config_get(module, &in_force))
		return;
	bypass = listed_bypass(in_force, &listed);
	count = bypass_and_dead(all, bypass, listed);
	keys = tpot_config_new();
	if (keys && copy_keys(keys, in_force) &&
	    !(count &&
	      tpot_config_put_prefixes(keys, TPOT_KEY_BYPASS, all, count)) &&
	    !(invisible &&
	      tpot_config_put_number(keys, TPOT_KEY_INVISIBLE, 1)) &&
	    !tpot_config_own(module, keys, HEARTBEAT_TIMEOUT_MS)) {
		is_invisible = invisible;
		dead_count = count - listed;
		memcpy(dead, all + listed, dead_count * sizeof(*dead));
	}
	tpot_config_free(keys);
	tpot_config_free(in_force);
}

/* With no clients, connections that were taken stay, and new ones go around. */
static int set_rules(const struct config_intercept *section)
{
	struct tpot_prefix bypass[TPOT_PREFIXES_MAX];
	struct tpot_intercept_rules rules = {
		.size = sizeof(rules),
		.clients = section->clients.items,
		.client_count = section->clients.count,
		.ports = section->ports.items,
		.port_count = section->ports.count,
		.bypass = bypass,
		.bypass_count = bypass_and_dead(bypass, section->bypass.items,
						section->bypass.count),
		/* A bridge needs rules even if there are no clients to listen for. */
		.listener = intercept_ports.plain ?: intercept_ports.offered,
		.privates = section->private.items,
		.private_count = section->private.count,
		.bridge = section->bridge,
	};

	return tpot_intercept_set(intercept, &rules);
}

static bool apply_rules(const struct config_intercept *section, char *error)
{
	bool is_new = !intercept;

	if (is_new && !section->clients.count && !section->bridge)
		return true;
	if (is_new)
		intercept = tpot_intercept_open();
	if (intercept && !set_rules(section))
		return true;
	snprintf(error, CONFIG_ERROR_MAX,
		 "[intercept] cannot install the rules for clients: %s",
		 intercept ? tpot_intercept_error(intercept) : strerror(errno));
	if (is_new && intercept) {
		tpot_intercept_close(intercept);
		intercept = NULL;
	}
	return false;
}

static void renew_rules(void)
{
	int result;

	if (!intercept || any_is_saturated())
		return;
	result = tpot_intercept_renew(intercept, offer_is_enabled());
	if (result == -ENODEV && renew_result != result)
		log_line("[intercept] bridge: %s",
			 tpot_intercept_error(intercept));
	else if (result && result != -ENOBUFS && !renew_result)
		log_line("[intercept] cannot renew the rules for clients: %s",
			 tpot_intercept_error(intercept));
	renew_result = result;
}

bool datapath_apply(const struct config *config, char error[CONFIG_ERROR_MAX])
{
	struct tpot_config *keys = tpot_config_new();
	bool is_done = keys && put_keys(keys, config, intercept_ports.offered);

	if (!is_done)
		snprintf(error, CONFIG_ERROR_MAX, "out of memory");
	is_done = is_done && apply_rules(&config->intercept, error);
	if (!is_done) {
		tpot_config_free(keys);
		return false;
	}
	tpot_config_free(module_keys);
	module_keys = keys;
	module_bridge = 0;
	takes_offers = config->intercept.section.present;
	if (takes_offers)
		answered_load();
	set_module();
	renew_rules();
	if (bridge_index() != module_bridge)
		set_module();
	override_keys(false);
	return true;
}

void datapath_follow_failover(UNUSED struct task *task)
{
	bool has_news = failover_take_news();

	if (is_lent)
		return;
	if (has_news && intercept && !is_draining)
		set_rules(&proxy.live->intercept);
	override_keys(has_news);
}

void datapath_beat(void)
{
	if (is_lent)
		return;
	if (is_refused || (module && bridge_index() != module_bridge))
		set_module();
	else if (module)
		note_module(tpot_heartbeat(module));
	datapath_follow_failover(NULL);
	renew_rules();
	answered_save();
}

/* The module needs no telling: with the listener closed, it forwards SYNs. */
void datapath_drain(void)
{
	is_draining = true;
	if (intercept && !is_lent)
		set_rules(&(struct config_intercept){});
}

void datapath_stop(void)
{
	if (!is_lent)
		answered_save();
	if (intercept && (is_lent || has_borrowed_tables))
		tpot_intercept_leave(intercept);
	else if (intercept)
		tpot_intercept_close(intercept);
	if (module)
		tpot_close(module);
	tpot_config_free(module_keys);
	module_keys = NULL;
	is_refused = false;
	intercept = NULL;
	module = NULL;
}

void datapath_lend(struct datapath_loan *loan)
{
	answered_save();
	is_lent = true;
	memset(loan, 0, sizeof(*loan));
	loan->module = module ? tpot_export(module) : -1;
	loan->uses_module = offer_is_enabled();
	loan->tables_fd =
		intercept ? tpot_intercept_export(intercept, &loan->tables) :
			    -1;
}

/* The other process may have put its own settings in force. */
void datapath_reclaim(void)
{
	if (!is_lent)
		return;
	is_lent = false;
	if (is_draining)
		datapath_drain();
	else if (intercept)
		set_rules(&proxy.live->intercept);
	set_module();
	datapath_beat();
}

bool datapath_borrow(const struct datapath_loan *loan,
		     char error[CONFIG_ERROR_MAX])
{
	module = loan->module < 0 ? NULL : tpot_open();
	if (module)
		tpot_adopt(module, loan->module);
	if (loan->tables_fd < 0)
		return true;
	has_borrowed_tables = true;
	intercept = tpot_intercept_open();
	if (!intercept ||
	    tpot_intercept_adopt(intercept, loan->tables_fd, &loan->tables)) {
		snprintf(
			error, CONFIG_ERROR_MAX,
			"[intercept] cannot take over the rules for clients: %s",
			intercept ? tpot_intercept_error(intercept) :
				    strerror(errno));
		return false;
	}
	/* It learns of the routes and the firewall before it writes any rule. */
	tpot_intercept_renew(intercept, loan->uses_module);
	return true;
}

void datapath_keep(void)
{
	has_borrowed_tables = false;
}
