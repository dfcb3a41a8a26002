// SPDX-License-Identifier: GPL-2.0-or-later
#include "http/head.h"
#include "http/url.h"
#include "io/mailbox.h"
#include "publish/changes.h"
#include "request/request.h"

#include <stdlib.h>

#define MAIL_BYTES_MAX (16 * MIB)

/* Its own, so that a flood of requests does not crowd out the replicas. */
static struct mailbox mail = MAILBOX_INIT;
static atomic_size_t mail_bytes;

static bool is_success(unsigned int status)
{
	return status == 200 || status == 206 || status == 304;
}

static void on_served(struct message *message)
{
	struct served *served = container_of(message, struct served, message);
	const struct config_site *site = site_now(served->site);
	bool is_public = served->sharing == SHARING_PUBLIC;
	bool is_file = docroot_has(served);

	mail_bytes -= served->size;
	if (site->watch && !is_file && served->status != 304)
		rewrites_note(served);
	if (is_public && site->poll_ms && served->status != 304)
		poll_add(served);
	else if (!is_public && served->is_visit && is_success(served->status) &&
		 (is_file || probe_is_listed(site, served->path)))
		probe_consider(served, NULL);
	else
		free(served);
}

static void post(const struct request *request, struct served *served)
{
	bool is_public = served->sharing == SHARING_PUBLIC;
	size_t size = served->size;

	if (atomic_fetch_add(&mail_bytes, size) < MAIL_BYTES_MAX &&
	    mailbox_post(&mail, &served->message, on_served))
		return;
	mail_bytes -= size;
	free(served);
	rewrites_missed(request);
	if (site_now(request->site)->poll_ms && is_public)
		poll_missed();
}

void backend_fetched(const struct request *request,
		     const struct http_head *response,
		     const struct stamp *stamp)
{
	const struct config_site *site = site_now(request->site);
	bool is_listed, has_validator, is_public, is_wanted;
	enum sharing sharing = sharing_of(request, response);
	DEFINE_BUF(path);
	struct served *served;

	if (sharing == SHARING_NONE || request->head.method != METHOD_GET)
		return;
	http_put_decoded_path(&path, &request->where);
	is_public = sharing == SHARING_PUBLIC;
	is_listed = probe_is_listed(site, buf_str(&path));
	has_validator = response->present &
			(FIELD(ETAG) | FIELD(LAST_MODIFIED));
	is_wanted = is_listed ||
		    (site->watch && (is_public || has_validator)) ||
		    (site->poll_ms && (is_public || response->status == 304));
	if (is_wanted || is_public) {
		aliases_note(buf_str(&path));
		catalog_note(request->site, buf_str(&path), response, stamp);
	}
	if (!is_wanted)
		return;
	served = served_new(request, response, stamp);
	served->is_visit = !request_is_strangers(request);
	if (served->sharing == SHARING_NONE)
		free(served);
	else
		post(request, served);
}

void backend_start(void)
{
	polls_start();
	mailbox_open(&mail);
}

void backend_stop(void)
{
	mailbox_close(&mail);
}

void backend_free(void)
{
	probes_stop();
	polls_stop();
	aliases_free();
	catalog_free();
}
