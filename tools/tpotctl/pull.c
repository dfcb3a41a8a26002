// SPDX-License-Identifier: GPL-2.0
#include "pull.h"

#include <errno.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#include "http/fields.h"
#include "http/url.h"

void pull_start(struct pull *pull, int fd, struct str url, struct str fields)
{
	struct buf request = {};
	struct http_url parts;

	*pull = (struct pull){ .fd = fd };
	http_url_parse(url, &parts);
	buf_add(&request, STR("GET "));
	http_put_origin(&request, &parts);
	http_put_path(&request, &parts);
	buf_add(&request, STR(" HTTP/1.1\r\n"));
	http_put_field(&request, STR("Host"), parts.authority);
	buf_add(&request, fields);
	buf_add(&request, STR("Connection: close\r\n\r\n"));
	/* If this fails, so will the first read. */
	if (send(fd, buf_str(&request).p, buf_len(&request), MSG_NOSIGNAL) <
	    (ssize_t)buf_len(&request))
		shutdown(fd, SHUT_RDWR);
	buf_free(&request);
}

static bool fail(struct pull *pull, struct str why)
{
	snprintf(pull->error, sizeof(pull->error), "%.*s", (int)why.len, why.p);
	for (char *c = pull->error; *c; c++)
		if (*c < ' ' || *c > '~')
			*c = '?';
	return true;
}

/* The last member of Cache-Status is the agent's. Returns any detail there. */
static struct str read_cache_status(struct pull *pull,
				    const struct http_head *head)
{
	struct http_list list = http_list(head, FIELD_CACHE_STATUS);
	struct str member, last = STR(""), detail = STR("");

	while (http_list_next(&list, &member))
		last = member;
	for (str_cut(&last, ';'); last.len;) {
		struct str word = str_trim(str_cut(&last, ';'));

		if (str_starts(word, STR("detail=")))
			detail = str_skip(word, strlen("detail="));
		pull->is_hit |= str_equal(word, STR("hit")) ||
				str_equal(word, STR("fwd-status=304"));
		pull->is_kept |= pull->is_hit ||
				 str_equal(word, STR("stored")) ||
				 str_equal(word, STR("collapsed")) ||
				 str_equal(word, STR("fwd=partial"));
	}
	return detail;
}

static void judge(struct pull *pull, const struct http_head *head)
{
	struct str detail = read_cache_status(pull, head);
	struct str location = http_only(head, FIELD_LOCATION);
	struct buf why = {};

	if (head->status == 200)
		return;
	buf_printf(&why, "%u %.*s", head->status, (int)head->reason.len,
		   head->reason.p);
	if (location.len)
		buf_printf(&why, "; list %.*s in its place", (int)location.len,
			   location.p);
	else if (detail.len > 1)
		buf_printf(&why, " (%.*s)", (int)detail.len, detail.p);
	fail(pull, buf_str(&why));
	buf_free(&why);
}

/* Takes the heads that have come whole, up to the final one. */
static void read_heads(struct pull *pull)
{
	struct http_head head;

	while (!pull->status && !pull->error[0]) {
		struct str text = buf_str(&pull->in);

		text.len = http_head_length(text, &pull->scanned);
		if (!text.len && buf_len(&pull->in) < HTTP_HEAD_MAX)
			return;
		if (!text.len || text.len > HTTP_HEAD_MAX ||
		    http_parse_response(&head, text, METHOD_GET)) {
			fail(pull, STR("the agent's answer is not HTTP"));
			return;
		}
		if (head.status >= 200) {
			pull->status = head.status;
			pull->length = head.framing == FRAMING_LENGTH ?
					       head.content_length :
					       0;
			http_body_init(&pull->body, &head);
			judge(pull, &head);
		}
		buf_consume(&pull->in, text.len);
	}
}

bool pull_read(struct pull *pull)
{
	ssize_t got = read(pull->fd, buf_reserve(&pull->in, 4 * BUF_LARGE),
			   4 * BUF_LARGE);
	enum http_body_step step;
	struct str data;

	if (got < 0 && (errno == EAGAIN || errno == EINTR))
		return false;
	if (got <= 0)
		return fail(pull, STR("the transfer broke off"));
	pull->in.end += got;
	read_heads(pull);
	if (!pull->status || pull->error[0])
		return pull->error[0];

	while ((step = http_body_next(&pull->body, &pull->in, &data)) ==
	       BODY_DATA)
		pull->bytes += data.len;
	if (step == BODY_MALFORMED)
		return fail(pull, STR("the agent's answer is not HTTP"));
	return step == BODY_END;
}

void pull_free(struct pull *pull)
{
	close(pull->fd);
	buf_free(&pull->in);
}
