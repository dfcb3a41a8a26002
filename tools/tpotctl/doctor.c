// SPDX-License-Identifier: GPL-2.0-or-later
/* tpotctl doctor [--all] */

#include <stdarg.h>
#include <string.h>

#include "doctor/doctor.h"

static const struct check {
	const char *name;
	void (*run)(struct doctor *doctor);
} checks[] = {
	{ "module", check_module },
	{ "agent", check_agent },
	{ "certificates", check_certificates },
	{ "https", check_https },
	{ "settings", check_settings },
	{ "heartbeat", check_heartbeat },
	{ "listener", check_listener },
	{ "address", check_address },
	{ "paths", check_paths },
	{ "clients", check_clients },
	{ "policy-routing", check_policy_routing },
	{ "forwarding", check_forwarding },
	{ "rp_filter", check_rp_filter },
	{ "src_valid_mark", check_src_valid_mark },
	{ "bridge", check_bridge },
	{ "syncookies", check_syncookies },
	{ "firewall", check_firewall },
};

static const char *const severities[] = {
	[FINE] = "ok",
	[WARNING] = "warning",
	[BROKEN] = "broken",
};

const char *fix(const char *format, ...)
{
	static char text[1024];
	va_list args;

	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	return text;
}

/* The names of links and tables need not be UTF-8. */
static json_t *escaped(const char *text)
{
	char *copy;
	size_t len;
	FILE *out = must(open_memstream(&copy, &len));
	json_t *string;

	text_escape(out, text);
	fclose(out);
	string = json_string(must(copy));
	free(copy);
	return string;
}

void report(struct doctor *doctor, enum severity severity, const char *remedy,
	    const char *format, ...)
{
	char text[1024];
	va_list args;

	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	json_array_append_new(
		doctor->findings,
		must(json_pack("{ss ss so so}", "check", doctor->check,
			       "status", severities[severity], "finding",
			       escaped(text), "fix", escaped(remedy))));
}

void report_unread(struct doctor *doctor, const char *what, int err)
{
	report(doctor, WARNING,
	       err == -EPERM || err == -EACCES ? "run this as root" :
						 "check it by other means",
	       "can't examine %s: %s", what, strerror(-err));
}

static bool has_ports(const struct tpot_config *config, enum tpot_key key)
{
	size_t count;

	return tpot_config_ports(config, key, &count);
}

static bool intercepts(const json_t *agent)
{
	const json_t *listener;
	size_t i;

	json_array_foreach(json_object_get(agent, "listeners"), i, listener) {
		const json_t *kind = json_object_get(listener, "kind");

		if (json_is_string(kind) &&
		    !strcmp(json_string_value(kind), "intercept"))
			return true;
	}
	return false;
}

static void survey(struct doctor *d)
{
	size_t count;

	d->module_err = tpot_config_get(d->ctl->module, &d->config);
	if (d->module_err)
		d->config = must(tpot_config_new());
	d->proxy = has_ports(d->config, TPOT_KEY_PORTS);
	d->gateway = tpot_config_prefixes(d->config, TPOT_KEY_GATEWAY, &count);
	d->source = has_ports(d->config, TPOT_KEY_OFFER) ||
		    tpot_config_number(d->config, TPOT_KEY_MARK);
	d->ipv4 = has_routable_address(AF_INET);
	d->ipv6 = has_routable_address(AF_INET6);
	find_our_tables(d);
	agent_ask(d->ctl, "show", JSON_OBJECT, &d->shown);
	d->agent = d->shown.result;
	d->only_listens = d->agent && !intercepts(d->agent) && !d->proxy &&
			  !d->gateway && !d->plain;
}

static void run_checks(struct doctor *doctor)
{
	for (size_t i = 0; i < ARRAY_SIZE(checks); i++) {
		size_t before = json_array_size(doctor->findings);

		doctor->check = checks[i].name;
		checks[i].run(doctor);
		if (doctor->ctl->all &&
		    json_array_size(doctor->findings) == before)
			json_array_append_new(doctor->findings,
					      json_pack("{ss ss}", "check",
							doctor->check, "status",
							severities[FINE]));
	}
}

static const char *field(const json_t *finding, const char *name)
{
	return json_string_value(json_object_get(finding, name));
}

static size_t count(const json_t *findings, enum severity severity)
{
	const json_t *finding;
	size_t i, found = 0;

	json_array_foreach(findings, i, finding)
		found +=
			!strcmp(field(finding, "status"), severities[severity]);
	return found;
}

static void print_findings(const json_t *findings)
{
	size_t i, warnings = count(findings, WARNING);
	const json_t *f;

	json_array_foreach(findings, i, f) {
		if (field(f, "fix"))
			printf("%s: %s\n  fix: %s\n", field(f, "status"),
			       field(f, "finding"), field(f, "fix"));
		else
			printf("%s: %s\n", field(f, "status"),
			       field(f, "check"));
	}
	printf("%zu checks: %zu broken, %zu warning%s\n", ARRAY_SIZE(checks),
	       count(findings, BROKEN), warnings, warnings == 1 ? "" : "s");
}

int cmd_doctor(const struct ctl *ctl)
{
	struct doctor doctor = { .ctl = ctl };
	int status;

	if (tpot_nl_open(&doctor.route, NETLINK_ROUTE))
		return text_fail(EXIT_FAILURE,
				 "%s; run this as root, outside any sandbox",
				 doctor.route.error);
	/* This one stays closed on a kernel without netfilter. */
	tpot_nl_open(&doctor.nft, NETLINK_NETFILTER);

	doctor.findings = must(json_array());
	survey(&doctor);
	run_checks(&doctor);
	if (ctl->json)
		print_json(json_incref(doctor.findings));
	else
		print_findings(doctor.findings);
	status = count(doctor.findings, BROKEN) ? EXIT_FAILURE : EXIT_SUCCESS;

	json_decref(doctor.findings);
	json_decref(doctor.agent);
	tpot_config_free(doctor.config);
	tpot_nl_close(&doctor.nft);
	tpot_nl_close(&doctor.route);
	return status;
}
