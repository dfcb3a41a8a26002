// SPDX-License-Identifier: GPL-2.0-or-later
#include "proxy/rewriter.h"

#define ZLIB_CONST
#include <unistd.h>
#include <zlib.h>

#include "base/alloc.h"
#include "http/fields.h"
#include "io/loop.h"
#include "io/socket.h"
#include "request/mirror.h"

#define PIECE (16 * KIB)
/* A small body can inflate to a large one, and others wait for this thread. */
#define PIECES_PER_TURN 16
#define GZIP_ONLY 16

/* These would speak for every host on the mirror. */
#define SITE_FIELDS                                               \
	STR("set-cookie set-cookie2 alt-svc clear-site-data nel " \
	    "strict-transport-security content-security-policy")
/* These are about bytes that a rewritten body does not have. */
#define BODY_FIELDS                                                 \
	STR("content-encoding accept-ranges content-digest digest " \
	    "repr-digest content-md5")

struct rewriter {
	struct stream_ops ops;
	const struct stream_ops *inner;
	struct buf fields;
	struct buf reason;
	struct buf in; /* as the origin sent it */
	struct buf text; /* decoded */
	z_stream zlib;
	bool edits_body;
	bool is_gzip;
	bool is_within_gzip;
	bool may_inflate_more; /* with no more input */
	bool has_all_input;
	bool has_ended;
	bool is_broken;
};

static struct rewriter *rewriter_of(const struct stream *stream)
{
	return ((struct txn *)stream->data)->rewriter;
}

static bool next_field(struct str *lines, struct str *name, struct str *value)
{
	if (!lines->len)
		return false;
	*value = str_cut(lines, '\n');
	*value = str_cut(value, '\r');
	*name = str_cut(value, ':');
	*value = str_trim(*value);
	return true;
}

static void send_interim(struct stream *stream, const struct http_head *head)
{
	if (head->status == 100 && !http_has(head, FIELD_SET_COOKIE))
		rewriter_of(stream)->inner->send_interim(stream, head);
}

static struct buf *begin_head(struct stream *stream, UNUSED unsigned int status,
			      struct str reason)
{
	struct rewriter *rewriter = rewriter_of(stream);

	buf_add(&rewriter->reason, reason);
	return &rewriter->fields;
}

/* Returns false if the body is in a coding that was not asked for. */
static bool read_coding(struct rewriter *rewriter)
{
	struct str lines = buf_str(&rewriter->fields), name, value;

	while (next_field(&lines, &name, &value)) {
		if (!str_same(name, STR("content-encoding")) ||
		    str_same(value, STR("identity")))
			continue;
		if (rewriter->is_gzip ||
		    !http_has_word(STR("gzip x-gzip"), value))
			return false;
		rewriter->is_gzip = true;
	}
	return true;
}

/* RFC 8288 */
static void put_links(struct buf *out, const struct request *request,
		      struct str value)
{
	while (value.len) {
		const char *close = memchr(value.p, '>', value.len);
		size_t len;

		if (close && value.p[0] == '<') {
			len = close - value.p;
			buf_add_char(out, '<');
			mirror_put_link(out, request,
					str_make(value.p + 1, len - 1));
			value = str_skip(value, len);
		}
		len = http_unquoted_span(value, ',');
		while (len < value.len && ascii_is_in(value.p[len], ", \t"))
			len++;
		buf_add(out, str_make(value.p, len));
		value = str_skip(value, len);
	}
}

static void put_fields(struct buf *out, const struct stream *stream,
		       bool is_edited)
{
	struct str lines = buf_str(&rewriter_of(stream)->fields), name, value;

	while (next_field(&lines, &name, &value)) {
		if (http_has_word(SITE_FIELDS, name) ||
		    (is_edited && http_has_word(BODY_FIELDS, name)))
			continue;
		buf_add(out, name);
		buf_add(out, STR(": "));
		if (is_edited && str_same(name, STR("etag")) &&
		    !str_starts(value, STR("W/")))
			buf_add(out, STR("W/"));
		if (http_has_word(STR("location content-location"), name))
			mirror_put_link(out, stream->request, value);
		else if (str_same(name, STR("link")))
			put_links(out, stream->request, value);
		else
			buf_add(out, value);
		buf_add(out, STR("\r\n"));
	}
	buf_add(out, STR("Content-Security-Policy: sandbox\r\n"));
}

/*
 * Some clients read a file's facts from the last answer that its own host gives to
 * a HEAD. On the mirror they can't tell when they leave that host.
 */
static bool make_head_final(struct stream *stream)
{
	struct rewriter *rewriter = rewriter_of(stream);
	struct str lines = buf_str(&rewriter->fields), name, value;
	const struct request *request = stream->request;
	bool leaves_host = false;
	DEFINE_BUF(kept);

	if (request->mirror.edit != CONFIG_EDIT_HEAD ||
	    request->head.method != METHOD_HEAD || stream->status / 100 != 3)
		return false;
	while (next_field(&lines, &name, &value))
		if (str_same(name, STR("location")))
			leaves_host = mirror_hides_host(request, value);
		else if (!str_same(name, STR("content-type")))
			http_put_field(&kept, name, value);
	if (!leaves_host)
		return false;
	stream->status = 200;
	buf_free(&rewriter->reason);
	buf_add(&rewriter->reason, http_reason(200));
	buf_free(&rewriter->fields);
	buf_add(&rewriter->fields, buf_str(&kept));
	return true;
}

static void end_head(struct stream *stream, uint64_t length)
{
	struct rewriter *rewriter = rewriter_of(stream);
	bool is_edited = stream->request->mirror.edit == CONFIG_EDIT_LINKS &&
			 (stream->status == 200 || stream->status == 304) &&
			 read_coding(rewriter);

	if (make_head_final(stream))
		length = LENGTH_NONE;
	put_fields(rewriter->inner->begin_head(stream, stream->status,
					       buf_str(&rewriter->reason)),
		   stream, is_edited);
	buf_free(&rewriter->fields);
	buf_free(&rewriter->reason);
	rewriter->edits_body = is_edited && stream->status == 200 &&
			       stream->request->head.method == METHOD_GET;
	rewriter->is_gzip &= rewriter->edits_body;
	if (rewriter->is_gzip)
		rewriter->is_broken =
			inflateInit2(&rewriter->zlib, MAX_WBITS + GZIP_ONLY) !=
			Z_OK;
	if (is_edited)
		length = rewriter->edits_body ? LENGTH_UNKNOWN : LENGTH_NONE;
	rewriter->inner->end_head(stream, length);
}

static void send_span(struct stream *stream, struct span *span)
{
	struct rewriter *rewriter = rewriter_of(stream);
	size_t len;
	void *to;

	if (!span || !rewriter->edits_body) {
		rewriter->inner->send(stream, span);
		return;
	}
	len = MIN(span->len, BUF_LARGE);
	to = buf_extend(&rewriter->in, len);
	if (span->data)
		memcpy(to, span->data, len);
	else if (pread(span->fd, to, len, span->offset) != (ssize_t)len)
		rewriter->is_broken = true;
	span_skip(span, len);
}

static void write_data(struct stream *stream, struct str data)
{
	struct rewriter *rewriter = rewriter_of(stream);

	if (rewriter->edits_body)
		buf_add(&rewriter->in, data);
	else
		rewriter->inner->write(stream, data);
}

/* Trailers would get past put_fields(). */
static void end_body(struct stream *stream, UNUSED struct str trailers)
{
	struct rewriter *rewriter = rewriter_of(stream);

	rewriter->has_all_input = true;
	if (!rewriter->edits_body)
		rewriter->inner->end(stream, STR(""));
}

static bool has_backlog(const struct rewriter *rewriter)
{
	return buf_len(&rewriter->in) || rewriter->may_inflate_more;
}

static bool is_blocked(const struct stream *stream)
{
	const struct rewriter *rewriter = rewriter_of(stream);

	return has_backlog(rewriter) || rewriter->inner->is_blocked(stream);
}

void rewriter_attach(struct txn *txn)
{
	struct rewriter *rewriter = must_zalloc(sizeof(*rewriter));

	rewriter->inner = txn->stream->ops;
	rewriter->ops = *rewriter->inner;
	rewriter->ops.send_interim = send_interim;
	rewriter->ops.begin_head = begin_head;
	rewriter->ops.end_head = end_head;
	rewriter->ops.send = send_span;
	rewriter->ops.write = write_data;
	rewriter->ops.end = end_body;
	rewriter->ops.is_blocked = is_blocked;
	txn->stream->ops = &rewriter->ops;
	txn->rewriter = rewriter;
}

static void inflate_piece(struct rewriter *rewriter)
{
	struct str in = buf_str(&rewriter->in);
	z_stream *zlib = &rewriter->zlib;
	int result;

	zlib->next_in = (const Bytef *)in.p;
	zlib->avail_in = in.len;
	zlib->next_out = (Bytef *)buf_reserve(&rewriter->text, PIECE);
	zlib->avail_out = PIECE;
	result = inflate(zlib, Z_NO_FLUSH);
	buf_consume(&rewriter->in, in.len - zlib->avail_in);
	rewriter->text.end += PIECE - zlib->avail_out;

	rewriter->is_within_gzip = result != Z_STREAM_END;
	rewriter->may_inflate_more = rewriter->is_within_gzip &&
				     !zlib->avail_out;
	/* Another member may follow (RFC 1952 section 2.2). */
	if (result == Z_STREAM_END)
		result = inflateReset(zlib);
	rewriter->is_broken = result != Z_OK && result != Z_BUF_ERROR;
}

static void copy_piece(struct rewriter *rewriter)
{
	struct str in = buf_str(&rewriter->in);

	in.len = MIN(in.len, PIECE);
	buf_add(&rewriter->text, in);
	buf_consume(&rewriter->in, in.len);
}

static bool has_work(const struct rewriter *rewriter)
{
	return !rewriter->is_broken && !rewriter->has_ended &&
	       (has_backlog(rewriter) || rewriter->has_all_input);
}

static void send_piece(struct rewriter *rewriter, struct stream *stream)
{
	bool is_last = !has_backlog(rewriter);
	DEFINE_BUF(out);

	if (is_last)
		rewriter->is_broken = rewriter->is_within_gzip;
	else if (rewriter->is_gzip)
		inflate_piece(rewriter);
	else
		copy_piece(rewriter);
	if (rewriter->is_broken)
		return;
	mirror_put_text(&out, stream->request, &rewriter->text, is_last);
	rewriter->inner->write(stream, buf_str(&out));
	if (is_last)
		rewriter->inner->end(stream, STR(""));
	rewriter->has_ended = is_last;
}

static enum step be_done(UNUSED struct txn *txn)
{
	return STEP_DONE;
}

enum step rewriter_run(struct txn *txn, enum step step)
{
	struct rewriter *rewriter = txn->rewriter;
	struct stream *stream = txn->stream;
	unsigned int pieces = 0;

	if (!rewriter->edits_body || step == STEP_ABORT)
		return step;
	for (; pieces < PIECES_PER_TURN && has_work(rewriter) &&
	       !rewriter->inner->is_blocked(stream);
	     pieces++)
		send_piece(rewriter, stream);
	if (rewriter->is_broken) {
		stream_count_cut(STAT_cut_by_origin);
		return STEP_ABORT;
	}
	if (rewriter->has_ended)
		return step;
	if (step == STEP_DONE)
		txn->step = be_done;
	if (pieces && !rewriter->inner->is_blocked(stream))
		task_post(txn_task(txn));
	return STEP_WAIT;
}

void rewriter_free(struct txn *txn)
{
	struct rewriter *rewriter = txn->rewriter;

	txn->stream->ops = rewriter->inner;
	inflateEnd(&rewriter->zlib);
	buf_free(&rewriter->fields);
	buf_free(&rewriter->reason);
	buf_free(&rewriter->in);
	buf_free(&rewriter->text);
	free(rewriter);
}
