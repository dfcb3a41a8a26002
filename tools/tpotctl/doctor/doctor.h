/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The checks behind "tpotctl doctor". They only read. */
#ifndef TPOTCTL_DOCTOR_H
#define TPOTCTL_DOCTOR_H

#include "../agent.h"
#include "../ctl.h"
#include "netlink.h"
#include "wire.h"

enum severity {
	FINE,
	WARNING, /* may break connections, or does so once tpot is in use */
	BROKEN,
};

struct doctor {
	const struct ctl *ctl;
	const char *check; /* the one that is running */
	json_t *findings;

	/* What this network namespace does. */
	int module_err;
	struct tpot_config *config; /* empty without the module */
	bool proxy; /* takes offers */
	bool source; /* makes them */
	bool gateway;
	bool plain; /* takes plain clients */
	struct agent_reply shown; /* its agent's answer to "show" */
	json_t *agent; /* the result in that, or NULL */
	bool only_listens; /* its agent is a forward or reverse proxy, no more */
	bool saturated; /* its agent is; set by check_agent() */
	bool bridges; /* takes what a bridge would pass */
	bool ipv4; /* has a routable address of that family */
	bool ipv6;

	struct tpot_nl route;
	struct tpot_nl nft;
};

/* Records a finding of the running check, with its remedy. */
void report(struct doctor *doctor, enum severity severity, const char *fix,
	    const char *format, ...) PRINTF(4);

/* Records that @what could not be examined. */
void report_unread(struct doctor *doctor, const char *what, int err);

static inline enum severity broken_if(bool condition)
{
	return condition ? BROKEN : WARNING;
}

static inline unsigned int udp_port(const struct doctor *doctor)
{
	uint32_t port = tpot_config_number(doctor->config, TPOT_KEY_UDP_PORT);

	return port ? port : TPOT_UDP_PORT;
}

/* Formats a fix, in a buffer that lasts until the next call. */
const char *fix(const char *format, ...) PRINTF(1);

/* module.c */
void check_module(struct doctor *doctor);
void check_settings(struct doctor *doctor);
void check_heartbeat(struct doctor *doctor);
void check_paths(struct doctor *doctor);
void check_agent(struct doctor *doctor);

/* https.c */
void check_certificates(struct doctor *doctor);
void check_https(struct doctor *doctor);

/* listener.c */
void check_listener(struct doctor *doctor);

/* sysctl.c */
void check_forwarding(struct doctor *doctor);
void check_rp_filter(struct doctor *doctor);
void check_src_valid_mark(struct doctor *doctor);
void check_bridge(struct doctor *doctor);
void check_syncookies(struct doctor *doctor);

/* routing.c */
bool has_routable_address(int family);
bool has_link_of_kind(struct doctor *doctor, const char *name,
		      const char *kind); /* @name may be NULL */
void check_address(struct doctor *doctor);
void check_policy_routing(struct doctor *doctor);

/* firewall.c */
void find_our_tables(struct doctor *doctor); /* sets "plain" and "bridges" */
void check_clients(struct doctor *doctor);
void check_firewall(struct doctor *doctor);

#endif /* TPOTCTL_DOCTOR_H */
