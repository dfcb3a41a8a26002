// SPDX-License-Identifier: GPL-2.0
#include "upstream/source.h"

#include "proxy/txn.h"

const struct source *sources[SOURCES_MAX + 1];

void source_add(const struct source *source)
{
	size_t count = 0;

	while (sources[count])
		count++;
	assert(count < SOURCES_MAX);
	sources[count] = source;
}

enum failure_kind sources_admit(struct txn *txn)
{
	for (size_t i = 0; sources[i]; i++)
		if (sources[i]->admit && sources[i]->mode == txn->request->mode)
			return sources[i]->admit(txn);
	return FAIL_STRANGER;
}

bool sources_stand_in(struct txn *txn)
{
	for (size_t i = 0; sources[i]; i++)
		if (sources[i]->stands_in && sources[i]->stands_in(txn))
			return true;
	return false;
}

void sources_annotate(struct txn *txn, struct buf *out)
{
	for (size_t i = 0; sources[i]; i++)
		if (sources[i]->annotate)
			sources[i]->annotate(txn, out);
}

bool sources_put_page(struct str path, struct buf *out, const char **type)
{
	for (size_t i = 0; sources[i]; i++)
		if (sources[i]->put_page &&
		    sources[i]->put_page(path, out, type))
			return true;
	return false;
}
