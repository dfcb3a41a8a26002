// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * Any bytes as a packet, an item and a report. They also choose a transfer's size,
 * and which of its packets are lost, repeated or altered: whatever comes out of
 * the decoder must be what went in.
 */

#include <stdlib.h>

#include "cast/decoder.h"
#include "cast/encoder.h"
#include "peers/feed/feed.h"

static struct secret_key secret;
static struct public_key public;
static struct budget budget = { .limit = MIB };
static struct decoder decoder;
static struct batch batch;
static char content[40000];

static void check(struct transfer *transfer)
{
	assert(!memcmp(transfer->bytes, content, transfer->shape.length));
	decoder_claim(&decoder, transfer);
	transfer_free(transfer);
}

static unsigned int offer(struct str packet)
{
	struct transfer *transfer;

	if (decoder_take(&decoder, packet, 0, &transfer) != VERDICT_COMPLETE)
		return 0;
	check(transfer);
	return 1;
}

static void patch(struct transfer *transfer)
{
	struct buf gaps = {}, shards = {};

	transfer_put_gaps(&gaps, transfer);
	assert(transfer_put_patch(&shards, &transfer->shape, content,
				  buf_str(&gaps)));
	assert(transfer_patch(transfer, buf_str(&shards)));
	check(transfer);
	buf_free(&gaps);
	buf_free(&shards);
}

static void transmit(struct wire *fates)
{
	size_t length = 1 + wire_take(fates, 2) % sizeof(content);
	struct shape shape = { 1, length, encoder_shard_size(length, 424), 0 };
	unsigned int completions = 0;
	struct encoder encoder;

	encoder_start(&encoder, &shape, content, wire_take(fates, 1) % 100);
	while (encoder_next(&encoder, &batch, &secret)) {
		for (unsigned int i = batch.count; i--;) {
			unsigned char *packet = batch.bytes + i * batch.size;
			unsigned int fate = wire_take(fates, 1);

			if (fate % 4 == 3)
				packet[fate * 7 % batch.size] ^= fate;
			for (unsigned int n = (fate + 1) % 3; n; n--)
				completions +=
					offer(str_make(packet, batch.size));
		}
	}
	encoder_stop(&encoder);
	assert(completions <= 1);
	if (decoder_find(&decoder, 1))
		patch(decoder_find(&decoder, 1));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct wire in = { str_make(data, size), false };
	struct item item;
	struct miss miss;

	if (!secret.bytes[0]) {
		crypto_sign_seed_keypair(public.bytes, secret.bytes,
					 (const unsigned char[32]){ 1 });
		randombytes_buf_deterministic(content, sizeof(content),
					      secret.bytes);
	}
	decoder_init(&decoder, &public, &budget, sizeof(content));
	assert(!offer(in.rest) && !budget.used);
	if (item_parse(&item, in.rest))
		assert(item.content.len < size);
	while (miss_take(&in, &miss))
		assert(!memchr(miss.url.p, '\n', miss.url.len));
	transmit(&(struct wire){ str_make(data, size), false });
	assert(!budget.used);
	return 0;
}
