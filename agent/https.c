// SPDX-License-Identifier: GPL-2.0-or-later
#include "https.h"

#include "base/clock.h"
#include "control/certificates.h"
#include "request/proofs.h"
#include "request/settings.h"
#include "request/splices.h"
#include "tls/certificate.h"
#include "tls/roots.h"
#include "tls/server.h"
#include "upstream/connector.h"

/* So that looking at the files never delays the heartbeat. */
#define CERTIFICATES_PER_BEAT 256
#define WARNING_INTERVAL (NS_PER_S * 24 * 60 * 60)

static int64_t next_warning; /* in clock_boot() */

static bool load_roots(struct roots_source source, char *error)
{
	const char *why = tls_roots_load(source);

	if (why)
		snprintf(error, CONFIG_ERROR_MAX,
			 "cannot use the authorities in %.500s: %s",
			 source.file ?: "the system's store", why);
	return !why;
}

static bool has_same_roots(const struct config_site *a,
			   const struct config_site *b)
{
	return !config_count_tls(&a->backends) ==
		       !config_count_tls(&b->backends) &&
	       !strcmp(a->backend_ca ?: "", b->backend_ca ?: "");
}

static bool load_backends_roots(const struct config *config, char *error)
{
	for (size_t i = 0; i < config->site_count; i++) {
		const struct config_site *site = &config->sites[i], *earlier;
		struct roots_source source = { site->backend_ca,
					       !site->backend_ca };

		if (!config_count_tls(&site->backends))
			continue;
		for (earlier = config->sites; !has_same_roots(earlier, site);)
			earlier++;
		if (earlier == site && !load_roots(source, error))
			return false;
	}
	return true;
}

static bool has_https_mirror(const struct config *config)
{
	for (size_t i = 0; i < config->mirrors_count; i++)
		for (size_t j = 0; j < config->mirrors[i].urls.count; j++)
			if (str_starts(
				    str_from(config->mirrors[i].urls.items[j]),
				    STR("https:")))
				return true;
	return false;
}

bool https_prepare(const struct config *config, char error[CONFIG_ERROR_MAX])
{
	struct roots_source origins = { config->https.origin_ca, true };

	if ((config->fleet || config->certificate_count) &&
	    !tls_server_start()) {
		snprintf(error, CONFIG_ERROR_MAX, "OpenSSL would not start");
		return false;
	}
	if ((config->fleet || config->mirror.is_on ||
	     has_https_mirror(config)) &&
	    !load_roots(origins, error))
		return false;
	return load_backends_roots(config, error);
}

void https_commit(void)
{
	next_warning = 0;
	splices_forget();
	proofs_forget();
	connector_forget();
}

void https_beat(void)
{
	const struct config *config = proxy.live;
	size_t count = config->certificate_count;
	static size_t next;

	for (size_t i = 0; i < MIN(count, CERTIFICATES_PER_BEAT); i++)
		certificate_follow(config->certificates[next++ % count]);
	tls_server_beat();
	if (clock_boot() >= next_warning) {
		next_warning = clock_boot() + WARNING_INTERVAL;
		certificates_warn();
	}
}

void https_stop(void)
{
	https_commit();
	tls_server_stop();
	tls_roots_free();
}
