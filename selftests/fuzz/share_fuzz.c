// SPDX-License-Identifier: GPL-2.0-or-later
/* Any bytes as a publisher's list, as a popular list, and as a response's fields. */

#include "peers/mirrors/metalink.h"
#include "peers/share/share.h"
#include "peers/share/listing.h"
#include "request/settings.h"

static void try_fields(struct str fields)
{
	static const union addr agent = {
		.in = { .sin_family = AF_INET,
			.sin_port = 1,
			.sin_addr = { 10 } },
	};
	unsigned char sum[METALINK_SHA256_SIZE];
	struct buf text = {}, value = {};
	struct http_head head;
	uint32_t scanned = 0;
	struct str urls[4];

	buf_add(&text, STR("HTTP/1.1 200 OK\r\n"));
	buf_add(&text, fields);
	buf_add(&text, STR("\r\n\r\n"));
	if (http_head_length(buf_str(&text), &scanned) == buf_len(&text) &&
	    !http_parse_response(&head, buf_str(&text), METHOD_GET)) {
		for (size_t i = metalink_duplicates(&head, urls, 4); i--;)
			assert(urls[i].len < fields.len);
		metalink_sha256(&head, sum);
		share_read_field(&value, &head, "hints");
		directory_read_popular(&head, &agent, 0);
	}
	buf_free(&text);
	buf_free(&value);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static const struct config config;
	struct listing listing;
	struct buf out = {};

	if (!proxy.live) {
		proxy.config = &config;
		proxy.live = &config;
		directory_start();
	}
	if (listing_parse(&listing, str_make(data, size))) {
		listing_put(&out, &listing);
		assert(listing_parse(&listing, buf_str(&out)));
	}
	buf_free(&out);
	try_fields(str_make(data, size));
	return 0;
}
