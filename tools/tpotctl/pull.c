// SPDX-License-Identifier: GPL-2.0-or-later
#include "pull.h"

#include <errno.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#include "http/fields.h"
#include "http/url.h"

void pull_start(struct pull *pull, int fd, struct str url, struct str fields)
{
	struct buf normal = {}, request = {};
	struct http_url parts;

	*pull = (struct pull){ .fd = fd };
	http_url_parse(url, &parts);
	http_put_origin(&normal, &parts);
	http_put_path(&normal, &parts);
	http_put_proxy_request(&request, STR("GET"), buf_str(&normal));
	buf_free(&normal);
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

	pull->status = head->status;
	if (head->framing == FRAMING_LENGTH)
		pull->length = head->content_length;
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

bool pull_read(struct pull *pull)
{
	struct buf *in = &pull->reader.in;
	ssize_t got =
		read(pull->fd, buf_reserve(in, 4 * BUF_LARGE), 4 * BUF_LARGE);
	struct http_head head;
	struct str data;

	if (got < 0 && (errno == EAGAIN || errno == EINTR))
		return false;
	if (got <= 0)
		return fail(pull, STR("the transfer broke off"));
	in->end += got;
	while (!pull->error[0]) {
		enum response_event event =
			response_next(&pull->reader, &head, &data);

		if (event == RESPONSE_MORE || event == RESPONSE_END)
			return event == RESPONSE_END;
		if (event == RESPONSE_HEAD)
			judge(pull, &head);
		else if (event == RESPONSE_DATA)
			pull->bytes += data.len;
		else if (event == RESPONSE_MALFORMED)
			fail(pull, STR("the agent's answer is not HTTP"));
	}
	return true;
}

void pull_free(struct pull *pull)
{
	close(pull->fd);
	response_reader_free(&pull->reader);
}
