// SPDX-License-Identifier: GPL-2.0-or-later
#include "upstream/pin.h"

#include "base/alloc.h"
#include "io/loop.h"
#include "tls/client.h"

struct pin {
	struct buf origin;
	uint64_t backend;
	struct link *link; /* between requests */
	struct task task; /* is run if that closes, or speaks unasked */
};

bool pin_is_asked_for(const struct request *request)
{
	struct str member;

	http_for_each_member(member, &request->head, FIELD_AUTHORIZATION) {
		member.len = http_token_length(member);
		if (http_has_word(STR("ntlm negotiate kerberos"), member))
			return true;
	}
	return false;
}

static void drop_link(struct task *task)
{
	struct pin *pin = container_of(task, struct pin, task);

	link_close(pin->link, false);
	pin->link = NULL;
}

/* A reload may give a site another backend. */
static void put_origin(struct buf *out, const struct request *request)
{
	const struct destination *to = &request->origin;

	buf_add(out, key_origin(request->url));
	if (request->has_backends)
		return;
	buf_printf(out, " %u %llx ", to->port,
		   (unsigned long long)tls_peer_id(&to->tls));
	buf_add(out, to->name);
}

bool pin_applies(struct pin **pin, const struct request *request)
{
	bool is_asked_for = pin_is_asked_for(request);
	DEFINE_BUF(origin);

	if (!*pin && !is_asked_for)
		return false;
	put_origin(&origin, request);
	if (*pin && str_equal(buf_str(&origin), buf_str(&(*pin)->origin)))
		return true;
	if (!is_asked_for)
		return false;
	pin_free(*pin);
	*pin = must_zalloc(sizeof(**pin));
	buf_add(&(*pin)->origin, buf_str(&origin));
	task_init(&(*pin)->task, this_loop, drop_link);
	return true;
}

uint64_t pin_backend(const struct pin *pin)
{
	return pin->backend;
}

struct link *pin_take(struct pin *pin, uint64_t backend, struct task *task)
{
	struct link *link;

	if (backend != pin->backend)
		drop_link(&pin->task);
	pin->backend = backend;
	link = pin->link;
	pin->link = NULL;
	if (link)
		link->task = task;
	return link;
}

void pin_put(struct pin *pin, struct link *link)
{
	assert(!pin->link);
	pin->link = link;
	link_rest(link, &pin->task);
}

void pin_free(struct pin *pin)
{
	if (!pin)
		return;
	drop_link(&pin->task);
	buf_free(&pin->origin);
	free(pin);
}
