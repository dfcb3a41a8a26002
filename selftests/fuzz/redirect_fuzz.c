// SPDX-License-Identifier: GPL-2.0-or-later
/* A backend's head, once its redirects are rewritten, is what its text says. */
#include <stdlib.h>

#include "http/sloppy.h"
#include "request/redirect.h"
#include "request/route.h"

#define SETTINGS                                 \
	"[site a.test]\nbackend-name = b.test\n" \
	"backend = 127.0.0.1:8080, [::1]:81, c.test, unix:/run/a\n"

static struct request *make_request(void)
{
	char error[CONFIG_ERROR_MAX];
	struct config *config =
		config_parse("f", SETTINGS, strlen(SETTINGS), error);

	proxy_configure(config);
	return request_make(&(struct origin_server){ .site = config->sites },
			    STR("GET"), STR("https://a.test:8443"), STR("/x"),
			    STR(""));
}

static void compare(const struct http_head *head, const struct http_head *again)
{
	if (head->count != again->count ||
	    !str_equal(head->reason, again->reason))
		abort();
	for (unsigned int i = 0; i < head->count; i++)
		if (!str_equal(http_name(head, i), http_name(again, i)) ||
		    !str_equal(http_value(head, i), http_value(again, i)))
			abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static struct http_head head, again;
	static struct request *request;
	struct str input = str_make(data, MIN(size, HTTP_HEAD_MAX));
	union addr peer = addr_of_socket(STR("/run/a"));
	uint32_t scanned = 0;
	DEFINE_BUF(text);
	DEFINE_BUF(copy);

	if (!request)
		request = make_request();
	input.len = http_head_length(input, &scanned);
	if (!input.len ||
	    http_parse_sloppy_response(&head, &text, input, METHOD_GET))
		return 0;
	redirect_rewrite(&head, &text, request, &peer);
	if (http_parse_sloppy_response(&again, &copy, head.text, METHOD_GET))
		abort();
	compare(&head, &again);
	return 0;
}
