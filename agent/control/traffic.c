// SPDX-License-Identifier: GPL-2.0-or-later
#include "control/traffic.h"

#include "base/alloc.h"
#include "base/ledger.h"
#include "config/config.h"
#include "config/profiles.h"
#include "log/uncached.h"
#include "request/settings.h"
#include "tls/signer.h"

#define HOST_ROWS 20
#define OTHER "other"

#define REASON_INFO(label, cause, step) \
	[UNCACHED_##label] = { #label, cause, step },
static const struct {
	const char *label;
	const char *cause;
	const char *step;
} reasons[] = { UNCACHED_REASONS(REASON_INFO) };

/* The last of a table is for all that has no row of its own. */
struct row {
	const char *name;
	struct balance balance;
};

struct table {
	struct row *rows;
	size_t count;
};

static void add_row(struct table *table, const char *name, unsigned int account)
{
	table->rows[table->count++] =
		(struct row){ name, ledger_sum(account, account + 1) };
}

/* Adds the last row: LEDGER_OTHER, and the accounts of the other table. */
static void add_rest(struct table *table, unsigned int first, unsigned int end)
{
	struct balance more = ledger_sum(first, end);
	struct balance *rest = &table->rows[table->count].balance;

	add_row(table, OTHER, LEDGER_OTHER);
	rest->served += more.served;
	rest->fetched += more.fetched;
	rest->saved += more.saved;
}

static struct table read_sites(const struct config *config)
{
	struct table table = { .rows = must_alloc((config->site_count + 1) *
						  sizeof(*table.rows)) };

	for (size_t i = 0; i < config->site_count; i++) {
		const struct config_site *site = &config->sites[i];
		const char *name = site->section.name;

		/* With a final dot it is the same host, and another label. */
		if (site->account != LEDGER_OTHER)
			add_row(&table, strcmp(name, OTHER) ? name : OTHER ".",
				site->account);
	}
	add_rest(&table, LEDGER_PROFILES, LEDGER_SITES);
	return table;
}

static struct table read_profiles(const struct config *config)
{
	struct table table = { .rows = must_alloc((LEDGER_PROFILES_MAX + 1) *
						  sizeof(*table.rows)) };
	unsigned int account = LEDGER_PROFILES;

	for (struct profile each = {}; profile_next(&each); account++)
		if (config->profile_accounts & BIT(account))
			add_row(&table, each.name, account);
	add_rest(&table, LEDGER_SITES, LEDGER_ACCOUNTS);
	return table;
}

static void tell(const struct figure_reader *reader, struct figure *figure,
		 const char *whose, uint64_t value)
{
	figure->whose = whose;
	figure->value = value;
	reader->read(figure, reader->arg);
}

/* Frees @table. */
static void tell_table(const struct figure_reader *reader, const char *label,
		       struct table table)
{
	const struct row *end = table.rows + table.count;
	char name[32];
	struct figure figure = { .name = name, .label = label };

	snprintf(name, sizeof(name), "%s_served_bytes", label);
	figure.help = "Bytes of bodies sent to clients";
	for (const struct row *row = table.rows; row < end; row++)
		tell(reader, &figure, row->name, row->balance.served);
	snprintf(name, sizeof(name), "%s_fetched_bytes", label);
	figure.help = "Bytes of bodies received from upstream";
	for (const struct row *row = table.rows; row < end; row++)
		tell(reader, &figure, row->name, row->balance.fetched);
	snprintf(name, sizeof(name), "%s_saved_bytes", label);
	figure.help = "How many more were sent than received";
	for (const struct row *row = table.rows; row < end; row++)
		tell(reader, &figure, row->name, row->balance.saved);
	free(table.rows);
}

void traffic_read_figures(const struct figure_reader *reader)
{
	const struct config *config = proxy.live;
	struct figure figure = { .label = "reason" };

	tell_table(reader, "site", read_sites(config));
	tell_table(reader, "profile", read_profiles(config));
	figure.name = "uncached";
	figure.help = "Connections spliced, and responses passed on unstored";
	for (int i = UNCACHED_NONE + 1; i < UNCACHED_COUNT; i++)
		tell(reader, &figure, reasons[i].label,
		     uncached_total(i).count);
	figure.name = "uncached_bytes";
	figure.help = "Bytes that those brought to clients";
	for (int i = UNCACHED_NONE + 1; i < UNCACHED_COUNT; i++)
		tell(reader, &figure, reasons[i].label,
		     uncached_total(i).bytes);
}

/* Frees @table. */
static json_t *describe_table(struct table table)
{
	json_t *list = json_array();

	for (size_t i = 0; i < table.count; i++) {
		const struct row *row = &table.rows[i];
		json_t *into = json_pack("{ss}", "name", row->name);

		json_set_number(into, "served_bytes", row->balance.served);
		json_set_number(into, "fetched_bytes", row->balance.fetched);
		json_set_number(into, "saved_bytes", row->balance.saved);
		json_array_append_new(list, into);
	}
	free(table.rows);
	return list;
}

/* The shipped profile that has @host, or NULL. */
static const char *profile_of(struct str host, const struct config *config,
			      bool *is_in_force)
{
	unsigned int account = LEDGER_PROFILES;

	for (struct profile each = {}; profile_next(&each); account++) {
		if (!profile_has_host(&each, host))
			continue;
		*is_in_force = config->profile_accounts & BIT(account);
		return each.name;
	}
	return NULL;
}

static void next_step(struct buf *out)
{
	if (buf_len(out))
		buf_add(out, STR("; "));
}

/* All that is still to be done before @host is opened. */
static void put_steps_to_open(struct buf *out, const struct config *config,
			      struct str host, const char *profile)
{
	const struct signer *signer = config_signer(config);
	const struct config_https *https = &config->https;

	if (!signer) {
		next_step(out);
		buf_add(out, STR("issue an identity with --decrypt "));
		buf_add(out, profile ? str_from(profile) : host);
	} else if (!names_match(signer_names(signer), host)) {
		next_step(out);
		buf_printf(
			out,
			"issue the identity again, with %s added to --decrypt",
			profile ?: "it");
	}
	if (!https->section.present ||
	    (https->decrypt_given && !names_match(&https->hosts, host))) {
		next_step(out);
		buf_printf(out, "list %s in [https] decrypt", profile ?: "it");
	}
	if (!buf_len(out))
		buf_add(out, STR("none: it is listed now"));
}

/* It goes by the settings in force, which may be newer than the traffic. */
static void describe_step(json_t *into, enum uncached reason, struct str host)
{
	bool is_shut = reason == UNCACHED_not_listed ||
		       reason == UNCACHED_no_identity;
	const struct config *config = proxy.live;
	bool is_in_force = false;
	const char *profile = profile_of(host, config, &is_in_force);
	DEFINE_BUF(step);

	if (profile)
		json_set_text(into, "profile", str_from(profile));
	if (profile && !is_in_force &&
	    (is_shut || reason == UNCACHED_credentials ||
	     reason == UNCACHED_no_lifetime))
		buf_printf(&step, "add profile %s to [cache] profiles",
			   profile);
	if (is_shut)
		put_steps_to_open(&step, config, host, profile);
	else if (!buf_len(&step))
		buf_add(&step, str_from(reasons[reason].step));
	json_set_text(into, "next_step", buf_str(&step));
}

static json_t *describe_reason(enum uncached reason, uint64_t count,
			       uint64_t bytes)
{
	return json_pack("{ss ss sI sI}", "reason", reasons[reason].label,
			 "cause", reasons[reason].cause, "count",
			 (json_int_t)count, "bytes", (json_int_t)bytes);
}

static json_t *describe_reasons(void)
{
	json_t *list = json_array();

	for (int i = UNCACHED_NONE + 1; i < UNCACHED_COUNT; i++) {
		struct uncached_total total = uncached_total(i);

		if (total.count)
			json_array_append_new(list,
					      describe_reason(i, total.count,
							      total.bytes));
	}
	return list;
}

static json_t *describe_hosts(void)
{
	struct top_entry entries[HOST_ROWS];
	size_t count = top_read(TOP_UNCACHED, entries, HOST_ROWS);
	json_t *list = json_array();

	for (const struct top_entry *entry = entries; entry < entries + count;
	     entry++) {
		enum uncached reason = uncached_reason_of(entry);
		struct str host = uncached_host_of(entry);
		/* It may have gained its place after it began. */
		json_t *into = describe_reason(reason,
					       MAX(entry->counts.requests, 1),
					       entry->counts.bytes);

		json_object_set_new(into, "host", json_of_text(host));
		describe_step(into, reason, host);
		json_array_append_new(list, into);
	}
	return list;
}

json_t *command_traffic(UNUSED struct call *call)
{
	const struct config *config = proxy.live;

	return json_pack("{sosososo}", "sites",
			 describe_table(read_sites(config)), "profiles",
			 describe_table(read_profiles(config)), "reasons",
			 describe_reasons(), "hosts", describe_hosts());
}
