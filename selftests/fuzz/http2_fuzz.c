// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * The input is an HTTP/2 request's fields, as names and values that each end in
 * a '|'. Whatever nghttp2 might let through, a request that is accepted must have
 * the method, the path and the fields that it was given, and no others.
 *
 * The same bytes are then counted as frames, whole and one at a time. Last, they
 * pick the lines of responses' heads, which nghttp2 must decode as they were.
 */

#include <nghttp2/nghttp2.h>

#include "http/fields.h"
#include "server/http2_flood.h"
#include "server/http2_hpack.h"
#include "server/http2_request.h"

static bool has_value(const struct http_head *head, struct str name,
		      struct str value)
{
	for (unsigned int i = 0; i < head->count; i++)
		if (str_same(http_name(head, i), name) &&
		    str_has(http_value(head, i), str_trim(value)))
			return true;
	return false;
}

static void check_field(const struct http_head *head, struct str name,
			struct str value)
{
	if (!value.len)
		return;
	if (str_equal(name, STR(":method")))
		assert(str_equal(head->method_name, value));
	else if (str_equal(name, STR(":authority")))
		assert(has_value(head, STR("host"), value));
	else if (str_equal(name, STR(":path")))
		assert(head->method == METHOD_CONNECT ||
		       str_equal(value, STR("*")) ||
		       str_has(head->target, value));
	else if (!str_equal(name, STR(":scheme")) &&
		 !str_equal(name, STR("host")))
		assert(has_value(head, name, value));
}

static void check_request(struct str input, bool may_have_body,
			  bool is_for_proxy)
{
	struct http2_request fields = { .is_for_proxy = is_for_proxy };
	struct listener listener = { .mode = MODE_SITE };
	struct conn_info info = { .listener = &listener };
	struct request *request;
	enum failure_kind failure;

	for (struct str rest = input; rest.len;) {
		struct str name = str_cut(&rest, '|');

		http2_request_add(&fields, name, str_cut(&rest, '|'));
	}
	http2_request_end(&fields);
	failure = http2_request_parse(&fields, may_have_body, &request, &info);
	assert(failure || may_have_body ||
	       request->head.framing != FRAMING_CHUNKED);
	while (!failure && input.len) {
		struct str name = str_cut(&input, '|');

		check_field(&request->head, name, str_cut(&input, '|'));
	}
	request_put(request);
}

static void check_meter(struct str input)
{
	struct http2_meter whole, pieces;
	size_t wanted, at = 0;

	/* So few frames are a flood only as CONTINUATIONs, whatever the time. */
	input.len = MIN(input.len, 4 * KIB);
	http2_meter_init(&whole);
	http2_meter_init(&pieces);
	wanted = http2_meter_input(&whole, input);
	for (size_t end = 1; end <= input.len && !pieces.is_flooded; end++)
		at += http2_meter_input(&pieces,
					str_make(input.p + at, end - at));
	assert(at == wanted && whole.is_flooded == pieces.is_flooded);
}

static void check_block(struct hpack *hpack, nghttp2_hd_inflater *decoder,
			unsigned int status, struct str lines)
{
	DEFINE_BUF(block);
	DEFINE_BUF(wanted);
	DEFINE_BUF(got);
	int flags = 0;

	hpack_put(hpack, &block, status, lines);
	while (!(flags & NGHTTP2_HD_INFLATE_FINAL)) {
		nghttp2_nv field;
		ssize_t len = nghttp2_hd_inflate_hd2(
			decoder, &field, &flags,
			(const uint8_t *)buf_str(&block).p, buf_len(&block),
			true);

		assert(len >= 0);
		buf_consume(&block, len);
		if (flags & NGHTTP2_HD_INFLATE_EMIT)
			http_put_field(&got,
				       str_make(field.name, field.namelen),
				       str_make(field.value, field.valuelen));
	}
	nghttp2_hd_inflate_end_headers(decoder);
	http_put_number(&wanted, STR(":status"), status);
	buf_add_lower(&wanted, lines);
	assert(str_equal(buf_str(&got), buf_str(&wanted)));
}

/* A byte adds a line, or ends a head and may then resize the table. */
static void check_hpack(const uint8_t *data, size_t size)
{
	nghttp2_hd_inflater *decoder;
	struct hpack hpack;
	DEFINE_BUF(lines);

	hpack_init(&hpack);
	nghttp2_hd_inflate_new(&decoder);
	for (size_t i = 0; i < size; i++) {
		int width = data[i] < 200 ? data[i] % 16 : data[i] * 3 - 500;

		if (data[i] % 8) {
			buf_printf(&lines, "X-%d: %0*d\r\n", data[i] % 5, width,
				   data[i]);
			continue;
		}
		check_block(&hpack, decoder, 200 + data[i], buf_str(&lines));
		buf_free(&lines);
		if (data[i] == 8 && ++i < size) {
			nghttp2_hd_inflate_change_table_size(
				decoder, (size_t)data[i] * 32);
			hpack_limit(&hpack, data[i] * 32);
		}
	}
	nghttp2_hd_inflate_del(decoder);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct str input = str_make(data, size);

	for (int way = 0; way < 4; way++)
		check_request(input, way & 1, way & 2);
	check_meter(input);
	check_hpack(data, size);
	return 0;
}
