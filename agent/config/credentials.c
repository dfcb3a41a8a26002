// SPDX-License-Identifier: GPL-2.0-or-later
/* Reads the identity, the login and the certificates that a config names. */

#include "base/alloc.h"
#include "base/log.h"
#include "config/config.h"
#include "config/files.h"
#include "config/keys.h"
#include "config/profiles.h"
#include "config/reader.h"
#include "config/value.h"
#include "io/wire.h"
#include "tls/certificate.h"
#include "tls/fleet.h"
#include "tls/names.h"
#include "tls/roots.h"
#include "tls/signer.h"

#define LOGIN_MAX 1024

static bool parse_opened(struct config_value *value, void *item)
{
	struct names hosts = {};
	DEFINE_BUF(why);
	bool is_sound = profiles_add_hosts(&hosts, value->text, &why);

	names_free(&hosts);
	if (!strcmp(value->text, "*"))
		return config_refuse(
			value,
			"leave 'decrypt' out to open all that the identity may sign");
	if (!is_sound)
		return config_refuse(value, "%.*s", (int)buf_len(&why),
				     buf_str(&why).p);
	*(char **)item = must_have(strdup(config_lower(value->text)));
	return true;
}

const struct config_type config_type_opened = CONFIG_STRING(
	parse_opened, .item_size = sizeof(char *), .lists_hosts = true);

static bool parse_identity(struct config_value *value, void *item)
{
	if (!grants_is_name(str_from(config_lower(value->text))))
		return config_refuse(
			value,
			"expected the name that an identity was issued under");
	*(char **)item = must_have(strdup(value->text));
	return true;
}

const struct config_type config_type_identities =
	CONFIG_STRING(parse_identity, .item_size = sizeof(char *));

static bool load_identity(struct config *config, struct config_reader *reader)
{
	const struct config_agent *agent = &config->agent;
	struct identity *identity;
	DEFINE_BUF(why);

	reader->line = agent->section.line;
	if (!agent->identity && agent->admin.sa.sa_family)
		return config_fail(
			reader,
			"'admin' needs an 'identity'; make one with 'tpotctl fleet issue'");
	if (!agent->identity)
		return true;
	identity = identity_load(agent->identity, &why);
	if (!identity)
		return config_fail(reader, "identity: %.300s: %.*s",
				   agent->identity, (int)buf_len(&why),
				   buf_str(&why).p);
	config->fleet =
		fleet_new(identity, agent->revoked.items, agent->revoked.count);
	return identity->grants.role == ROLE_AGENT ||
	       config_fail(
		       reader,
		       "identity: %.300s is not an agent's, but was issued with --%s",
		       agent->identity,
		       identity->grants.role == ROLE_ADMIN ? "admin" :
							     "publish");
}

static const char *check_login(struct str login)
{
	if (login.len > LOGIN_MAX)
		return "it is over 1 KiB";
	for (size_t i = 0; i < login.len; i++)
		if ((unsigned char)login.p[i] < ' ')
			return "expected only one line, with USER:PASSWORD";
	return str_has(login, STR(":")) ? NULL : "expected USER:PASSWORD";
}

static bool load_login(struct config_agent *agent, struct config_reader *reader)
{
	struct str login;
	const char *why;
	DEFINE_BUF(encoded);
	DEFINE_BUF(text);

	if (!agent->parent_login)
		return true;
	why = config_read_regular(agent->parent_login, &text, 2 * LOGIN_MAX);
	login = buf_str(&text);
	while (login.len && ascii_is_in(login.p[login.len - 1], "\r\n"))
		login.len--;
	why = why ?: check_login(login);
	reader->line = agent->section.line;
	if (why)
		return config_fail(reader, "parent-login: %.300s: %s",
				   agent->parent_login, why);
	wire_put_base64(&encoded, login);
	agent->parent_credentials =
		must_have(strndup(buf_str(&encoded).p, buf_len(&encoded)));
	return true;
}

static const struct signer *signer_of(const struct config *config)
{
	return config->fleet ? config->fleet->identity->signer : NULL;
}

/* An upgrade may add a host to a profile, and that must not stop the agent. */
static bool list_hosts(struct config *config, struct config_reader *reader,
		       const char *item)
{
	const struct signer *signer = signer_of(config);
	const char *lacking = NULL;
	struct names hosts = {};
	bool is_sound = true;
	DEFINE_BUF(why);

	profiles_add_hosts(&hosts, item, &why);
	names_add_all(&config->https.hosts, &hosts);
	for (size_t i = 0; i < hosts.count; i++)
		if (!signer || !names_cover(signer_names(signer),
					    str_from(hosts.items[i])))
			lacking = hosts.items[i];
	if (lacking && signer && profile_exists(item))
		log_line(
			"%s: the identity may not sign for %s, so that is spliced; issue it again with --decrypt %s",
			config_place(reader, reader->line).text, lacking, item);
	else if (lacking)
		is_sound = config_fail(
			reader,
			"decrypt: '%s' needs an [agent] identity that was issued with --decrypt %s",
			item, item);
	names_free(&hosts);
	return is_sound;
}

static bool check_roots(struct config_reader *reader, const char *key,
			const char *file)
{
	const char *why = file ? tls_roots_check(file) : NULL;

	return !why ||
	       config_fail(reader,
			   "%s: cannot use the authorities in %.500s: %s", key,
			   file, why);
}

static bool load_https(struct config *config, struct config_reader *reader)
{
	const struct config_https *https = &config->https;

	reader->line = https->section.line;
	for (size_t i = 0; i < https->decrypt.count; i++)
		if (!list_hosts(config, reader, https->decrypt.items[i]))
			return false;
	if (https->section.present && !config->fleet)
		log_line(
			"%s: [https] splices everything; give [agent] an 'identity' from 'tpotctl fleet issue'",
			config_place(reader, reader->line).text);
	return check_roots(reader, "origin-ca", https->origin_ca);
}

/* Many sites may have one certificate, which is then read once. */
static bool load_certificate(struct config *config,
			     struct config_reader *reader,
			     const struct config_section *section,
			     struct config_tls *tls)
{
	const char *key = tls->key ?: tls->certificate;
	DEFINE_BUF(why);

	reader->line = section->line;
	if (!tls->certificate)
		return true;
	for (size_t i = 0; i < config->certificate_count; i++) {
		tls->loaded = config->certificates[i];
		if (certificate_is_from(tls->loaded, tls->certificate, key) &&
		    (tls->waits || certificate_leaf(tls->loaded)))
			return true;
	}
	tls->loaded = certificate_open(tls->certificate, key, tls->waits, &why);
	if (!tls->loaded)
		return config_fail(reader, "certificate: %.*s",
				   (int)MIN(buf_len(&why), 800),
				   buf_str(&why).p);
	config->certificates = must_have(reallocarray(
		config->certificates, config->certificate_count + 1,
		sizeof(struct certificate *)));
	config->certificates[config->certificate_count++] = tls->loaded;
	return true;
}

/* Many sites may have one file of authorities, which is then checked once. */
static const char *new_backend_ca(const struct config *config, size_t index)
{
	const char *file = config->sites[index].backend_ca;

	for (size_t i = 0; file && i < index; i++)
		if (!strcmp(config->sites[i].backend_ca ?: "", file))
			return NULL;
	return file;
}

bool config_load_credentials(struct config *config,
			     struct config_reader *reader)
{
	if (!load_identity(config, reader) || !load_https(config, reader) ||
	    !load_login(&config->agent, reader) ||
	    !load_certificate(config, reader, &config->proxy.section,
			      &config->proxy.tls))
		return false;
	for (size_t i = 0; i < config->site_count; i++) {
		struct config_site *site = &config->sites[i];

		if (!load_certificate(config, reader, &site->section,
				      &site->tls) ||
		    !check_roots(reader, "backend-ca",
				 new_backend_ca(config, i)))
			return false;
	}
	return true;
}

void config_free_credentials(struct config *config)
{
	for (size_t i = 0; i < config->certificate_count; i++)
		certificate_close(config->certificates[i]);
	free(config->certificates);
	names_free(&config->https.hosts);
	free(config->agent.parent_credentials);
	fleet_free(config->fleet);
}

const struct signer *config_signer(const struct config *config)
{
	const struct signer *signer = signer_of(config);

	return signer && signer_is_valid(signer) ? signer : NULL;
}

bool config_opens(const struct config *config, struct str host)
{
	const struct config_https *https = &config->https;
	const struct signer *signer = signer_of(config);

	return https->section.present && signer &&
	       names_match(signer_names(signer), host) &&
	       (!https->decrypt_given || names_match(&https->hosts, host)) &&
	       signer_is_valid(signer);
}
