// SPDX-License-Identifier: GPL-2.0-or-later
#include "peers/share/holders.h"

struct holder {
	union addr addr;
	int64_t noted;
};

struct row {
	struct recent_row row;
	size_t count;
	struct holder holders[HOLDERS_MAX]; /* the latest first */
};

void holders_init(struct recent *table, size_t objects)
{
	recent_init(table, objects, sizeof(struct row));
}

void holders_add(struct recent *table, uint64_t object, const union addr *agent,
		 int64_t now)
{
	struct row *row = recent_use(table, object, now);
	size_t at = 0;

	while (at < row->count && !addr_equal(&row->holders[at].addr, agent))
		at++;
	at = MIN(at, HOLDERS_MAX - 1);
	row->count = MAX(row->count, at + 1);
	memmove(row->holders + 1, row->holders, at * sizeof(*row->holders));
	row->holders[0] = (struct holder){ *agent, now };
}

/* How many bytes two addresses have in common at the start. */
static size_t likeness(const union addr *a, const union addr *b)
{
	struct str one = addr_bytes(a), other = addr_bytes(b);
	size_t len = 0;

	while (one.len == other.len && len < one.len &&
	       one.p[len] == other.p[len])
		len++;
	return len;
}

size_t holders_pick(const struct recent *table, uint64_t object,
		    const union addr *asker, int64_t now, union addr *agents,
		    size_t count)
{
	const struct row *row = recent_find(table, object);
	size_t found = 0;

	for (size_t alike = addr_bytes(asker).len + 1; row && alike--;) {
		for (size_t i = 0; i < row->count && found < count; i++) {
			const struct holder *holder = &row->holders[i];

			if (likeness(&holder->addr, asker) == alike &&
			    !addr_equal(&holder->addr, asker) &&
			    now - holder->noted < HOLDERS_LIFE_MS)
				agents[found++] = holder->addr;
		}
	}
	return found;
}
