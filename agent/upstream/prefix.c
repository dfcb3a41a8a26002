// SPDX-License-Identifier: GPL-2.0-or-later
#include "upstream/prefix.h"

#include <xxhash.h>

#include "base/alloc.h"

struct hashed {
	XXH3_state_t *state;
	uint64_t length;
};

struct prefix {
	struct hashed first;
	struct hashed second;
};

static void add(struct hashed *hashed, struct str data)
{
	if (!data.len)
		return;
	if (!hashed->state) {
		hashed->state = must_have(XXH3_createState());
		XXH3_128bits_reset(hashed->state);
	}
	XXH3_128bits_update(hashed->state, data.p, data.len);
	hashed->length += data.len;
}

struct prefix *prefix_new(void)
{
	return must_zalloc(sizeof(struct prefix));
}

void prefix_free(struct prefix *prefix)
{
	if (!prefix)
		return;
	XXH3_freeState(prefix->first.state);
	XXH3_freeState(prefix->second.state);
	free(prefix);
}

void prefix_add(struct prefix *prefix, struct str data)
{
	add(&prefix->first, data);
}

uint64_t prefix_length(const struct prefix *prefix)
{
	return prefix->first.length;
}

void prefix_add_again(struct prefix *prefix, struct str data)
{
	add(&prefix->second, data);
}

uint64_t prefix_left(const struct prefix *prefix)
{
	return prefix->first.length - prefix->second.length;
}

bool prefix_is_repeated(const struct prefix *prefix)
{
	return !prefix_left(prefix) &&
	       (!prefix->first.length ||
		XXH128_isEqual(XXH3_128bits_digest(prefix->first.state),
			       XXH3_128bits_digest(prefix->second.state)));
}
