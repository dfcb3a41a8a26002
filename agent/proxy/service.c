// SPDX-License-Identifier: GPL-2.0-or-later
#include "proxy/service.h"

static const struct service *services[4];
static size_t count;

void service_add(const struct service *service)
{
	assert(count < ARRAY_SIZE(services));
	services[count++] = service;
}

static bool concerns(const struct service *service, const struct txn *txn)
{
	return service->fields & txn->request->head.present;
}

bool services_stand_in(struct txn *txn)
{
	for (size_t i = 0; i < count; i++)
		if (concerns(services[i], txn) && services[i]->stands_in &&
		    services[i]->stands_in(txn))
			return true;
	return false;
}

void services_annotate(struct txn *txn, struct buf *out)
{
	for (size_t i = 0; i < count; i++)
		if (concerns(services[i], txn) && services[i]->annotate)
			services[i]->annotate(txn, out);
}

bool services_put_page(struct str path, struct buf *out, const char **type)
{
	for (size_t i = 0; i < count; i++)
		if (services[i]->put_page &&
		    services[i]->put_page(path, out, type))
			return true;
	return false;
}
