// SPDX-License-Identifier: GPL-2.0-or-later
#include "http/url.h"

#define HOST_MAX 253
#define ESCAPED_MARK STR("%3F")

static const struct {
	struct str prefix;
	uint16_t port;
} schemes[] = {
	[SCHEME_HTTP] = { { "http://", 7 }, HTTP_PORT },
	[SCHEME_HTTPS] = { { "https://", 8 }, HTTPS_PORT },
};

bool http_take_scheme(struct str *text, enum http_scheme *scheme)
{
	for (size_t i = 0; i < ARRAY_SIZE(schemes); i++) {
		*scheme = i;
		if (str_take(text, schemes[i].prefix))
			return true;
	}
	return false;
}

struct str http_authority_of(struct str text)
{
	enum http_scheme scheme;

	http_take_scheme(&text, &scheme);
	return str_cut(&text, '/');
}

static bool is_host(struct str host, const char *marks)
{
	for (size_t i = 0; i < host.len; i++) {
		char c = host.p[i];

		if (!ascii_is_alpha(c) && !ascii_is_digit(c) && c != '.' &&
		    !ascii_is_in(c, marks))
			return false;
	}
	return host.len && host.len <= HOST_MAX;
}

static bool take_host(struct str *text, struct str *host)
{
	bool is_v6 = str_starts(*text, STR("["));
	const char *end = memchr(text->p, is_v6 ? ']' : ':', text->len);

	if (is_v6) {
		if (!end)
			return false;
		*host = str_make(text->p + 1, end - text->p - 1);
		*text = str_skip(*text, host->len + 2);
		return is_host(*host, ":") && memchr(host->p, ':', host->len);
	}
	*host = str_make(text->p, end ? (size_t)(end - text->p) : text->len);
	*text = str_skip(*text, host->len);
	return is_host(*host, "-_~");
}

bool http_authority_parse(struct str text, struct http_url *url)
{
	uint64_t port = schemes[url->scheme].port;

	url->authority = text;
	if (!text.len || !take_host(&text, &url->host) ||
	    (text.len && text.p[0] != ':'))
		return false;
	url->has_port = text.len > 1;
	if (url->has_port && !str_to_number(str_skip(text, 1), &port))
		return false;
	url->port = port;
	return port && port <= UINT16_MAX;
}

/* Reads what follows the "//". */
static bool parse_from_authority(struct str text, struct http_url *url)
{
	size_t len = 0;

	text = str_cut(&text, '#');
	while (len < text.len && text.p[len] != '/' && text.p[len] != '?')
		len++;
	url->path = str_skip(text, len);
	return http_authority_parse(str_make(text.p, len), url);
}

bool http_url_parse(struct str text, struct http_url *url)
{
	return http_take_scheme(&text, &url->scheme) &&
	       parse_from_authority(text, url);
}

void http_put_origin(struct buf *out, const struct http_url *url)
{
	bool is_v6 = url->authority.p[0] == '[';

	buf_add(out, schemes[url->scheme].prefix);
	buf_add_lower(out, str_make(url->authority.p,
				    url->host.len + (is_v6 ? 2 : 0)));
	if (url->port != schemes[url->scheme].port) {
		buf_add_char(out, ':');
		buf_add_number(out, url->port);
	}
}

void http_put_path(struct buf *out, const struct http_url *url)
{
	if (!str_starts(url->path, STR("/")))
		buf_add_char(out, '/');
	buf_add(out, url->path);
}

static void put_file_char(struct buf *out, char c)
{
	if (c == '?')
		buf_add(out, ESCAPED_MARK);
	else
		buf_add_char(out, c);
}

void http_put_decoded_path(struct buf *out, const struct http_url *url)
{
	struct str path = url->path, query = path;
	size_t file_len = str_cut(&query, '?').len;

	if (!str_starts(path, STR("/")))
		buf_add_char(out, '/');
	if (!path.len || !memchr(path.p, '%', path.len)) {
		buf_add(out, path);
		return;
	}
	for (size_t i = 0; i < path.len; i++) {
		char c = path.p[i];

		if (c == '%' && i + 2 < path.len &&
		    ascii_hex(path.p[i + 1]) >= 0 &&
		    ascii_hex(path.p[i + 2]) >= 0) {
			c = (char)(ascii_hex(path.p[i + 1]) * 16 +
				   ascii_hex(path.p[i + 2]));
			i += 2;
		}
		if (i < file_len)
			put_file_char(out, c);
		else
			buf_add_char(out, c);
	}
}

void http_put_file_path(struct buf *out, struct str file)
{
	for (size_t i = 0; i < file.len; i++)
		put_file_char(out, file.p[i]);
}

/* Takes the last segment and its slash off the path that starts at @floor. */
static void drop_segment(struct buf *out, size_t floor)
{
	while (buf_len(out) > floor && out->data[--out->end] != '/')
		;
}

void http_put_wide_path(struct buf *out, struct str path)
{
	struct str rest = str_cut(&path, '?');
	size_t floor = buf_len(out);
	bool is_folder = true;

	while (rest.len) {
		bool has_slash = memchr(rest.p, '/', rest.len);
		struct str segment = str_cut(&rest, '/');
		struct str name = str_cut(&segment, ';');

		is_folder = true;
		if (str_equal(name, STR(".."))) {
			drop_segment(out, floor);
		} else if (name.len && !str_equal(name, STR("."))) {
			buf_add_char(out, '/');
			buf_add_lower(out, name);
			is_folder = has_slash;
		}
	}
	if (is_folder)
		buf_add_char(out, '/');
}

bool http_put_wide_prefix(struct buf *out, struct str prefix)
{
	http_put_wide_path(out, prefix);
	return !prefix.len || !memchr(prefix.p, '?', prefix.len);
}

struct str http_plain_wide_path(struct str path)
{
	size_t len;

	if (!str_starts(path, STR("/")))
		return STR("");
	for (len = 1; len < path.len && path.p[len] != '?'; len++) {
		char c = path.p[len];

		if (c >= 'a')
			continue;
		if (c == ';' || c != ascii_lower(c) ||
		    ((c == '/' || c == '.') && path.p[len - 1] == '/'))
			return STR("");
	}
	return str_make(path.p, len);
}

/* RFC 3986 section 5.2.4. Adds a slash and each segment of @path in turn. */
static void put_segments(struct buf *out, size_t floor, struct str path)
{
	for (bool is_last = false; !is_last;) {
		struct str segment;

		is_last = !path.len || !memchr(path.p, '/', path.len);
		segment = str_cut(&path, '/');
		if (str_equal(segment, STR(".."))) {
			drop_segment(out, floor);
		} else if (!str_equal(segment, STR("."))) {
			buf_add_char(out, '/');
			buf_add(out, segment);
			continue;
		}
		if (is_last)
			buf_add_char(out, '/');
	}
}

static void put_merged_path(struct buf *out, struct str base,
			    struct str reference)
{
	struct str rest = reference;
	struct str path = str_cut(&rest, '?');
	size_t floor = buf_len(out);

	base = str_cut(&base, '?');
	if (!path.len) {
		buf_add(out, base.len ? base : STR("/"));
	} else if (path.p[0] == '/') {
		put_segments(out, floor, str_skip(path, 1));
	} else {
		buf_add(out, base);
		drop_segment(out, floor);
		put_segments(out, floor, path);
	}
	buf_add(out, str_skip(reference, path.len));
}

static bool has_scheme(struct str reference)
{
	for (size_t i = 0; i < reference.len; i++)
		if (ascii_is_in(reference.p[i], ":/?"))
			return reference.p[i] == ':';
	return false;
}

static bool has_usual_port(const struct http_url *url)
{
	return url->port == schemes[url->scheme].port;
}

bool http_put_resolved_path(struct buf *out, const struct http_url *base,
			    struct str reference)
{
	struct http_url url = { .scheme = base->scheme };

	reference = str_cut(&reference, '#');
	if (!reference.len)
		return false;
	if (str_take(&reference, STR("//"))) {
		if (!parse_from_authority(reference, &url))
			return false;
	} else if (has_scheme(reference)) {
		if (!http_url_parse(reference, &url))
			return false;
	} else {
		put_merged_path(out, base->path, reference);
		return true;
	}
	if (!str_same(url.host, base->host) ||
	    (url.port != base->port &&
	     !(has_usual_port(&url) && has_usual_port(base))))
		return false;
	put_merged_path(out, STR("/"), url.path);
	return true;
}

void http_put_encoded_path(struct buf *out, struct str path)
{
	struct str query = path, file = str_cut(&query, '?');

	for (size_t i = 0; i < path.len; i++) {
		unsigned char c = path.p[i];

		if ((c <= ' ' || c > '~' ||
		     ascii_is_in((char)c, "\"#%<>\\^`{|}")) &&
		    !(i < file.len &&
		      str_starts(str_skip(file, i), ESCAPED_MARK)))
			buf_printf(out, "%%%02X", c);
		else
			buf_add_char(out, (char)c);
	}
}
