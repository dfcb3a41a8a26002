// SPDX-License-Identifier: GPL-2.0-or-later
#include "peers/mirrors/metalink.h"

#include "http/fields.h"
#include "io/wire.h"

#define LINKS_MAX 64
#define LOWEST_PRIORITY 999999

struct duplicate {
	struct str url;
	uint64_t priority;
};

/* Takes one link off @rest. A URL may hold commas, so it is read first. */
static bool take_link(struct str *rest, struct duplicate *link)
{
	struct str parameters = STR("");
	bool is_duplicate = false;

	str_cut(rest, '<');
	*link = (struct duplicate){ str_cut(rest, '>'), LOWEST_PRIORITY };
	*rest = str_trim(*rest);
	if (str_starts(*rest, STR(";")))
		http_next_member(rest, &parameters);
	while (parameters.len) {
		struct str value = str_cut(&parameters, ';');
		struct str name = str_trim(str_cut(&value, '='));

		value = http_unquote(str_trim(value));
		if (str_same(name, STR("rel")))
			is_duplicate = http_has_word(value, STR("duplicate"));
		else if (str_same(name, STR("pri")))
			str_to_number(value, &link->priority);
	}
	return is_duplicate;
}

size_t metalink_duplicates(const struct http_head *head, struct str *urls,
			   size_t count)
{
	struct duplicate links[LINKS_MAX], link;
	size_t found = 0;

	for (unsigned int i = 0; i < head->count; i++) {
		struct str rest = http_value(head, i);

		while (head->fields[i].id == FIELD_LINK && rest.len &&
		       found < LINKS_MAX) {
			size_t at = found;

			if (!take_link(&rest, &link))
				continue;
			for (; at && links[at - 1].priority > link.priority;
			     at--)
				links[at] = links[at - 1];
			links[at] = link;
			found++;
		}
	}
	for (size_t i = 0; i < MIN(found, count); i++)
		urls[i] = links[i].url;
	return MIN(found, count);
}

static bool read_sha256(const struct http_head *head, enum http_name id,
			unsigned char *sum)
{
	struct str value;

	http_for_each_member(value, head, id) {
		DEFINE_BUF(bytes);

		if (!str_take(&value, STR("sha-256=")))
			continue;
		/* Repr-Digest has it between colons. */
		if (str_take(&value, STR(":")))
			value = str_cut(&value, ':');
		if (wire_put_decoded(&bytes, value) &&
		    buf_len(&bytes) == METALINK_SHA256_SIZE) {
			memcpy(sum, buf_str(&bytes).p, METALINK_SHA256_SIZE);
			return true;
		}
	}
	return false;
}

bool metalink_sha256(const struct http_head *head,
		     unsigned char sum[METALINK_SHA256_SIZE])
{
	return read_sha256(head, FIELD_REPR_DIGEST, sum) ||
	       read_sha256(head, FIELD_DIGEST, sum);
}
