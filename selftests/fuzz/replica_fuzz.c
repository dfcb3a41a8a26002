// SPDX-License-Identifier: GPL-2.0-or-later
/* Any bytes as a replica, a renewal or a Spread field; and any survive packing. */

#include <assert.h>

#include "channel/renewal.h"
#include "channel/replica.h"

static void check_field(struct str text)
{
	struct spread_field field, again;
	struct buf out = {};

	if (!spread_field_parse(&field, text))
		return;
	field.stamp.epoch |= 1;
	field.stamp.digest = (struct digest){};
	spread_field_put_response(&out, &field);
	text = str_skip(buf_str(&out), strlen("Spread:"));
	assert(spread_field_parse(&again, str_cut(&text, '\r')));
	assert(!memcmp(&field.stamp, &again.stamp, sizeof(field.stamp)));
	buf_free(&out);
}

static void check_round_trip(struct str content, struct str base)
{
	struct replica replica = { STR("/a"), STR("B: c\r\n"),
				   .stamp.epoch = 1 };
	struct buf bytes = {}, unpacked = {};

	assert(replica_put(&bytes, &replica, content, base));
	assert(replica_parse(&replica, buf_str(&bytes)));
	assert(replica_unpack(&unpacked, &replica, base) == !!content.len);
	assert(str_equal(buf_str(&unpacked), content));
	buf_free(&unpacked);
	buf_free(&bytes);
}

static void check_renewals(struct str bytes)
{
	DEFINE_BUF(received);
	DEFINE_BUF(sent);

	bytes.len = MIN(bytes.len, RENEWAL_MAX);
	for (size_t skip = 0; skip < 2 && skip < bytes.len; skip++) {
		DEFINE_BUF(packed);

		assert(renewal_pack(&packed, &sent, str_skip(bytes, skip)));
		assert(renewal_unpack(&received, buf_str(&packed)));
		assert(str_equal(buf_str(&received), str_skip(bytes, skip)));
	}
	renewal_unpack(&received, bytes);
	assert(buf_len(&received) <= RENEWAL_MAX);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct str bytes = str_make(data, size);
	struct buf content = {};
	struct replica replica;

	check_field(bytes);
	check_renewals(bytes);
	if (replica_parse(&replica, bytes))
		replica_unpack(&content, &replica, STR("base"));
	buf_free(&content);
	if (size % 16 == 0)
		check_round_trip(bytes, str_skip(bytes, size / 2));
	return 0;
}
