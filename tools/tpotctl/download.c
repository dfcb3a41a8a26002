// SPDX-License-Identifier: GPL-2.0
#include "download.h"

#include <errno.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#include "http/fields.h"
#include "http/url.h"

void download_start(struct download *download, int fd, struct str url,
		    struct str fields)
{
	struct buf request = {};
	struct http_url parts;

	*download = (struct download){ .fd = fd };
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

static bool fail(struct download *download, struct str why)
{
	snprintf(download->error, sizeof(download->error), "%.*s", (int)why.len,
		 why.p);
	for (char *c = download->error; *c; c++)
		if (*c < ' ' || *c > '~')
			*c = '?';
	return true;
}

/* The last member of Cache-Status is the agent's. Returns any detail there. */
static struct str read_cache_status(struct download *download,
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
		download->is_hit |= str_equal(word, STR("hit")) ||
				    str_equal(word, STR("fwd-status=304"));
		download->is_kept |= download->is_hit ||
				     str_equal(word, STR("stored")) ||
				     str_equal(word, STR("collapsed")) ||
				     str_equal(word, STR("fwd=partial"));
	}
	return detail;
}

static void judge(struct download *download, const struct http_head *head)
{
	struct str detail = read_cache_status(download, head);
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
	fail(download, buf_str(&why));
	buf_free(&why);
}

/* Takes the heads that have come whole, up to the final one. */
static void read_heads(struct download *download)
{
	struct http_head head;

	while (!download->status && !download->error[0]) {
		struct str text = buf_str(&download->in);

		text.len = http_head_length(text, &download->scanned);
		if (!text.len && buf_len(&download->in) < HTTP_HEAD_MAX)
			return;
		if (!text.len || text.len > HTTP_HEAD_MAX ||
		    http_parse_response(&head, text, METHOD_GET)) {
			fail(download, STR("the agent's answer is not HTTP"));
			return;
		}
		if (head.status >= 200) {
			download->status = head.status;
			download->length = head.framing == FRAMING_LENGTH ?
						   head.content_length :
						   0;
			http_body_init(&download->body, &head);
			judge(download, &head);
		}
		buf_consume(&download->in, text.len);
	}
}

bool download_read(struct download *download)
{
	ssize_t got = read(download->fd,
			   buf_reserve(&download->in, 4 * BUF_LARGE),
			   4 * BUF_LARGE);
	enum http_body_step step;
	struct str data;

	if (got < 0 && (errno == EAGAIN || errno == EINTR))
		return false;
	if (got <= 0)
		return fail(download, STR("the transfer broke off"));
	download->in.end += got;
	read_heads(download);
	if (!download->status || download->error[0])
		return download->error[0];

	while ((step = http_body_next(&download->body, &download->in, &data)) ==
	       BODY_DATA)
		download->bytes += data.len;
	if (step == BODY_MALFORMED)
		return fail(download, STR("the agent's answer is not HTTP"));
	return step == BODY_END;
}

void download_free(struct download *download)
{
	close(download->fd);
	buf_free(&download->in);
}
