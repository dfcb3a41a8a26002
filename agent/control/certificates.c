// SPDX-License-Identifier: GPL-2.0-or-later
#include "control/certificates.h"

#include <time.h>

#include "base/log.h"
#include "control/call.h"
#include "request/settings.h"
#include "tls/certificate.h"
#include "tls/fleet.h"
#include "tls/names.h"
#include "tls/signer.h"

#define WARNING_SECONDS (30 * DAY_SECONDS)

enum state {
	STATE_VALID,
	STATE_ENDING,
	STATE_ENDED,
	STATE_EARLY,
	STATE_MISSING,
};

static const char *const state_names[] = {
	[STATE_VALID] = "valid",     [STATE_ENDING] = "ending",
	[STATE_ENDED] = "ended",     [STATE_EARLY] = "early",
	[STATE_MISSING] = "missing",
};

struct term {
	const char *kind;
	const char *site; /* NULL unless that is its kind */
	const char *file;
	X509 *leaf; /* NULL for a signer, and for one that is awaited */
	int64_t start, end; /* 0 for one that is awaited */
};

typedef void term_visitor(const struct term *term, const char *name, void *arg);

static enum state state_of(const struct term *term)
{
	int64_t now = time(NULL);

	if (!term->end)
		return STATE_MISSING;
	if (now >= term->end)
		return STATE_ENDED;
	if (now < term->start)
		return STATE_EARLY;
	return term->end - now <= WARNING_SECONDS ? STATE_ENDING : STATE_VALID;
}

static void visit_one(struct term term, term_visitor *visit, void *arg)
{
	char name[NAME_LEN_MAX + 16];

	if (term.leaf) {
		term.start = certificate_start(term.leaf);
		term.end = certificate_end(term.leaf);
	}
	snprintf(name, sizeof(name), "%s%s%s", term.kind, term.site ? " " : "",
		 term.site ?: "");
	visit(&term, name, arg);
}

static void visit_listener(const char *kind, const char *site,
			   const struct config_tls *tls, term_visitor *visit,
			   void *arg)
{
	if (tls->loaded)
		visit_one(
			(struct term){ .kind = kind,
				       .site = site,
				       .file = tls->certificate,
				       .leaf = certificate_leaf(tls->loaded) },
			visit, arg);
}

static void visit_identity(const struct identity *identity, const char *file,
			   term_visitor *visit, void *arg)
{
	struct term term = { .file = file };

	term.kind = "identity";
	term.leaf = identity->certificate;
	visit_one(term, visit, arg);
	term.kind = "authority";
	term.leaf = identity->authority;
	visit_one(term, visit, arg);
	if (identity->signer)
		visit_one((struct term){ .kind = "signer",
					 .file = file,
					 .start =
						 signer_start(identity->signer),
					 .end = signer_end(identity->signer) },
			  visit, arg);
}

static void visit_all(term_visitor *visit, void *arg)
{
	const struct config *config = proxy.live;

	if (config->fleet)
		visit_identity(config->fleet->identity, config->agent.identity,
			       visit, arg);
	visit_listener("proxy", NULL, &config->proxy.tls, visit, arg);
	for (size_t i = 0; i < config->site_count; i++)
		visit_listener("site", config->sites[i].section.name,
			       &config->sites[i].tls, visit, arg);
}

/* A site that is a pattern may well serve only some of its hosts. */
static bool lacks_its_name(const struct term *term)
{
	return term->site && term->leaf && name_is_host(str_from(term->site)) &&
	       X509_check_host(term->leaf, term->site, 0,
			       X509_CHECK_FLAG_NEVER_CHECK_SUBJECT, NULL) != 1;
}

static void describe_term(const struct term *term, const char *name, void *list)
{
	json_t *row = json_pack("{ss ss so ss}", "name", name, "kind",
				term->kind, "file",
				json_of_text(str_from(term->file)), "state",
				state_names[state_of(term)]);

	if (term->end)
		json_object_set_new(row, "ends", json_integer(term->end));
	if (lacks_its_name(term))
		json_object_set_new(row, "lacks_name", json_true());
	json_array_append_new(list, row);
}

/* Those of @names that @others does cover, or else those that it does not. */
static void add_names(json_t *list, const struct names *names,
		      const struct names *others, bool covered)
{
	for (size_t i = 0; i < names->count; i++)
		if (names_cover(others, str_from(names->items[i])) == covered)
			json_array_append_new(list,
					      json_string(names->items[i]));
}

static json_t *describe_names(const struct names *names)
{
	json_t *list = json_array();

	add_names(list, names, names, true);
	return list;
}

static json_t *describe_identity(const struct fleet *fleet)
{
	const struct grants *grants = &fleet->identity->grants;

	return json_pack("{ss soso sb}", "name", grants->name, "decrypt",
			 describe_names(&grants->decrypt), "parent",
			 describe_names(&grants->parent), "revoked",
			 fleet_has_revoked(fleet, grants));
}

static json_t *describe_https(const struct config *config)
{
	const struct names *listed = &config->https.hosts, none = {};
	const struct names *signable =
		config->fleet ? &config->fleet->identity->grants.decrypt :
				&none;
	json_t *opened = json_array(), *unsignable = json_array();

	add_names(opened, config->https.decrypt_given ? listed : signable,
		  signable, true);
	add_names(unsignable, listed, signable, false);
	return json_pack("{soso}", "opened", opened, "unsignable", unsignable);
}

void certificates_describe(json_t *agent)
{
	const struct config *config = proxy.live;
	json_t *list = json_array();

	visit_all(describe_term, list);
	json_object_set_new(agent, "certificates", list);
	if (config->fleet)
		json_object_set_new(agent, "identity",
				    describe_identity(config->fleet));
	if (config->https.section.present)
		json_object_set_new(agent, "https", describe_https(config));
}

struct tally {
	const struct figure_reader *reader;
	uint64_t ending;
};

static void tell_term(const struct term *term, const char *name, void *arg)
{
	struct tally *tally = arg;

	tally->ending += state_of(term) != STATE_VALID;
	tally->reader->read(
		&(struct figure){
			.kind = FIGURE_GAUGE,
			.name = "certificate_end_timestamp_seconds",
			.help = "When a certificate ends, in Unix time",
			.value = MAX(term->end, 0),
			.label = "certificate",
			.whose = name },
		tally->reader->arg);
}

void certificates_read_figures(const struct figure_reader *reader)
{
	struct tally tally = { .reader = reader };

	visit_all(tell_term, &tally);
	reader->read(
		&(struct figure){
			.kind = FIGURE_GAUGE,
			.name = "certificates_ending",
			.help = "Certificates that end within 30 days, or are of no use now",
			.value = tally.ending },
		reader->arg);
}

static void log_term(const struct term *term, const char *name,
		     UNUSED void *arg)
{
	static const char *const verbs[] = {
		[STATE_ENDING] = "ends on",
		[STATE_ENDED] = "ended on",
		[STATE_EARLY] = "is not valid until",
	};
	enum state state = state_of(term);
	time_t when = state == STATE_EARLY ? term->start : term->end;
	char date[32] = "";
	struct tm parts;

	if (state == STATE_VALID)
		return;
	if (state == STATE_MISSING) {
		log_line("%s refuses TLS until there is a certificate in %s",
			 name, term->file);
		return;
	}
	if (gmtime_r(&when, &parts))
		strftime(date, sizeof(date), "%F %R UTC", &parts);
	log_line("%s: the certificate in %s %s %s; see 'tpotctl doctor'", name,
		 term->file, verbs[state], date);
}

void certificates_warn(void)
{
	visit_all(log_term, NULL);
}
