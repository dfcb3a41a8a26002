// SPDX-License-Identifier: GPL-2.0-or-later
#include "peers/access.h"

#include "request/request.h"
#include "request/target.h"

uint64_t audience_of(const struct request *request)
{
	if (!request_is_https(request))
		return 0;
	return str_hash(key_origin(request->url)) | 1;
}

bool access_is_open(const struct request *request)
{
	struct destination unused = {};

	return destination_for_peer(&unused, request);
}

bool access_allows_asker(const struct txn *txn)
{
	const struct https_info *https = txn->stream->info->https;
	const struct request *request = txn->request;

	if (!request_is_https(request))
		return !https;
	return https && https->is_peer &&
	       str_equal(https->name, str_without_dot(request_host(request))) &&
	       access_is_open(request);
}
