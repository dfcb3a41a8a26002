// SPDX-License-Identifier: GPL-2.0-or-later
#include "control/call.h"

#include "http/head.h"

struct str json_text(const json_t *value)
{
	if (!json_is_string(value))
		return STR("");
	return str_make(json_string_value(value), json_string_length(value));
}

bool call_read_url(struct call *call, const json_t *value, struct http_url *url)
{
	struct str text = json_text(value);

	if (text.len > HTTP_TARGET_MAX + KIB)
		call->error =
			"a URL is longer than any that can be stored; give one of up to 16 KiB";
	else if (!http_url_parse(text, url))
		call->error =
			"a URL must look like http://host/path or https://host/path";
	return !call->error;
}

bool call_check_selection(struct call *call)
{
	json_t *urls = json_object_get(call->request, "urls");
	json_t *prefix = json_object_get(call->request, "prefix");
	json_t *tag = json_object_get(call->request, "tag");

	if (!!urls + !!prefix + !!tag != 1)
		call->error = "the command takes one of urls, prefix and tag";
	else if (urls && !json_is_array(urls))
		call->error = "urls must be a list";
	else if (tag &&
		 (!json_text(tag).len || json_text(tag).len > HTTP_TARGET_MAX))
		call->error = "a tag must be text, of at most 16 KiB";
	return !call->error;
}

static int add_text(const char *text, size_t len, void *out)
{
	buf_add(out, str_make(text, len));
	return 0;
}

void json_put(struct buf *out, const json_t *value)
{
	json_dump_callback(value, add_text, out,
			   JSON_COMPACT | JSON_REAL_PRECISION(4));
}

/* Header bytes need not be UTF-8, which JSON must be. */
json_t *json_of_text(struct str text)
{
	DEFINE_BUF(clean);

	for (size_t i = 0; i < text.len; i++) {
		unsigned char c = text.p[i];

		if (c == '\0' || c == '\n')
			buf_add(&clean, i + 1 < text.len ? STR(" ") : STR(""));
		else if (c < ' ' || c > '~')
			buf_printf(&clean, "%%%02X", c);
		else
			buf_add_char(&clean, (char)c);
	}
	return json_stringn(buf_str(&clean).p, buf_len(&clean));
}

void json_set_text(json_t *into, const char *name, struct str text)
{
	if (text.len)
		json_object_set_new(into, name, json_of_text(text));
}

void json_set_number(json_t *into, const char *name, uint64_t number)
{
	json_object_set_new(into, name, json_integer((json_int_t)number));
}

void json_set_seconds(json_t *into, const char *name, int64_t ns)
{
	json_object_set_new(into, name, json_real((double)ns / 1e9));
}
